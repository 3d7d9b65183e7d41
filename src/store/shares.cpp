#include "store/shares.hpp"

#include <algorithm>

#include "base/sizes.hpp"
#include "store/log.hpp"

namespace deltaemg::store {
namespace {

/// SQLite's caches, the smallest log, and a few segments.
constexpr std::size_t kLeastToRead = 16'000'000;
/// While a merge reads a segment, it holds so much of each row, beside its attributes.
constexpr std::size_t kMergedRowBytes = 64;

}  // namespace

Shares::Shares(const Shape& its_shape, std::optional<std::size_t> budget, bool readonly)
    : shape(its_shape),
      memory(budget),
      flush_rows(std::clamp<std::size_t>(store_limits.flush_bytes / (shape.dim * sizeof(float)),
                                         store_limits.fewest_flushed, store_limits.most_flushed)),
      log_bytes(store_limits.log_bytes),
      postings(std::size_t{128} << 20),
      flush(readonly ? 0 : usable_memory() / 2),
      merge(flush) {
  if (!memory) return;
  const std::size_t building = readonly ? 0 : least_to_build(flush_rows, 0);
  if (*memory < kLeastToRead + building) {
    throw InvalidArgument("a memory budget of " + format_bytes(*memory) + " is too small to " +
                          (readonly ? "read" : "write") + " this store: the least that works is " +
                          format_bytes(kLeastToRead + building));
  }
  // The log is held up to three times: as it is read, for searches, and by a flush.
  log_bytes = std::min(log_bytes, *memory / 24);
  postings = *memory / 16;
  segments = *memory / 8 * (readonly ? 5 : 1);
  builds_take_turns = *memory < 5 * building;
  merge = builds_take_turns ? std::max(*memory / 2, building + kLeastToRead / 4) : *memory / 8 * 3;
  flush = builds_take_turns ? merge : *memory / 5;
}

bool Shares::flush_is_due(const Head& head) const {
  return head.logged() >= flush_rows || static_cast<std::size_t>(head.log_bytes) >= log_bytes / 2;
}

bool Shares::overfills_log(const Head& head, std::size_t rows, std::size_t bytes) const {
  return head.logged() + rows > store_limits.log_rows ||
         static_cast<std::size_t>(head.log_bytes) + bytes > log_bytes;
}

Footprint Shares::to_build(std::size_t rows, std::size_t attribute_bytes) const {
  const std::size_t rest = 2 * attribute_bytes + rows * kMergedRowBytes;
  return Footprint::to_build(plain_space(shape), shape.settings(), rows, rest);
}

std::size_t Shares::least_to_build(std::size_t rows, std::size_t attribute_bytes) const {
  return Budget::least(to_build(rows, attribute_bytes), Budget::Use::build);
}

bool Shares::can_merge(std::size_t rows, std::size_t attribute_bytes) const {
  return rows <= store_limits.segment_rows && least_to_build(rows, attribute_bytes) <= merge;
}

bool Shares::can_flush(std::size_t rows, std::size_t attribute_bytes) const {
  return rows <= store_limits.segment_rows && least_to_build(rows, attribute_bytes) <= flush;
}

std::size_t Shares::room_in_flush(const Head& head, std::size_t rows, std::size_t each) const {
  const std::size_t fewest = head.logged() == 0 ? flush_rows : 0;
  while (rows > fewest &&
         !can_flush(head.logged() + rows, static_cast<std::size_t>(head.log_bytes) + rows * each))
    rows -= divide_up(rows, 4);
  return rows;
}

}  // namespace deltaemg::store
