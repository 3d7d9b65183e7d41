#include "store/view.hpp"

#include <algorithm>

#include "base/sizes.hpp"

namespace deltaemg::store {
namespace {

/// Of a segment's least budget, this is the code and the buffers that all of them share.
constexpr std::size_t kSharedBySegments = 4'000'000;

std::shared_ptr<const Mask> read_mask(Database& database, Id first, Id end) {
  std::vector<Id> ids;
  for (Query row = database.query("SELECT id FROM removed WHERE id >= ? AND id < ?", first, end);
       row.next();)
    ids.push_back(row.integer(0));
  return Mask().with(ids);
}

}  // namespace

View::View(Database& database, const Head& its_head, std::shared_ptr<const Catalog> its_catalog,
           const Folder& folder, const Shares& shares, const View* earlier)
    : head(its_head), catalog(std::move(its_catalog)) {
  if (earlier != nullptr && earlier->head.epoch != head.epoch) earlier = nullptr;
  // Only the entries of a range that was built anew ever leave the table.
  std::vector<Id> removed;
  if (earlier != nullptr && earlier->head.removals != head.removals) {
    for (Query row =
             database.query("SELECT id FROM removed WHERE number > ?", earlier->head.removals);
         row.next();)
      removed.push_back(row.integer(0));
    std::ranges::sort(removed);
  }
  const auto brought_up = [&](const std::shared_ptr<const Mask>& mask, Id first, Id end) {
    const std::span<const Id> own(std::ranges::lower_bound(removed, first),
                                  std::ranges::lower_bound(removed, end));
    return own.empty() ? mask : mask->with(own);
  };

  const std::span<const Part> known = earlier != nullptr ? earlier->parts : std::span<const Part>();
  for (const SegmentEntry& entry : catalog->segments) {
    const auto kept =
        std::ranges::find(known, entry.name, [](const Part& part) { return part.entry.name; });
    if (kept != known.end()) {
      parts.push_back({entry, kept->segment, brought_up(kept->mask, entry.first, entry.end)});
    } else {
      parts.push_back({entry, std::make_shared<const Segment>(folder, entry, catalog->shape),
                       read_mask(database, entry.first, entry.end)});
    }
  }
  if (earlier != nullptr && earlier->head.log_first == head.log_first) {
    log_mask = brought_up(earlier->log_mask, head.log_first, head.next_id);
    const auto* read = earlier->tail_.peek();
    earlier_tail_ = read != nullptr ? *read : earlier->earlier_tail_;
  } else {
    log_mask = read_mask(database, head.log_first, head.next_id);
  }

  std::size_t size = head.logged() - log_mask->size();
  for (const Part& part : parts) size += part.size();
  if (size != static_cast<std::size_t>(head.size)) database.damaged("its counts of rows disagree");
  if (shares.memory && (earlier == nullptr || earlier->catalog->stamp != catalog->stamp))
    divide_memory(shares);
}

// Each gets the least that it needs, and of the rest its share by rows. One that is loaded keeps
// its budget until that is a quarter off.
void View::divide_memory(const Shares& shares) {
  std::vector<std::size_t> least;
  std::size_t needed = kSharedBySegments;
  double rows = 0;
  for (const Part& part : parts) {
    needed += least.emplace_back(part.segment->least_budget()) - kSharedBySegments;
    rows += static_cast<double>(part.entry.rows);
  }
  if (needed > *shares.memory) {
    throw InvalidArgument("a memory budget of " + format_bytes(*shares.memory) +
                          " is too small for this store, whose segments need " +
                          format_bytes(needed));
  }
  const auto spare = static_cast<double>(shares.segments - std::min(shares.segments, needed));
  for (std::size_t at = 0; at < parts.size(); ++at) {
    Part& part = parts[at];
    const auto most = static_cast<std::size_t>(spare * static_cast<double>(part.entry.rows) / rows);
    const std::optional<std::size_t> held = part.segment->budget();
    if (held && *held <= least[at] + most && *held >= least[at] + most / 5 * 3) continue;
    part.segment = std::make_shared<const Segment>(*part.segment, least[at] + most / 5 * 4);
    part.mask = std::make_shared<const Mask>(part.mask->removed());
  }
}

const Tail& View::tail(Database& database) const {
  return *tail_.get(
      [&] { return std::make_shared<const Tail>(database, head, *catalog, earlier_tail_.get()); });
}

std::size_t View::place_of(Id id) const {
  const auto end_of = [](const Part& part) { return part.entry.end; };
  return static_cast<std::size_t>(std::ranges::upper_bound(parts, id, {}, end_of) - parts.begin());
}

}  // namespace deltaemg::store
