#include "where/allowed_ids.hpp"

#include <atomic>
#include <bit>
#include <utility>

#include "kernels/kernels.hpp"

namespace deltaemg {

void Selection::count_nodes() {
  static_assert(64 % kTileRows == 0 && kTileRows < 64);
  count = tiles = 0;
  for (std::uint64_t word : nodes.words().span()) {
    if (word != 0) count += std::popcount(word);
    for (; word != 0; word >>= kTileRows) tiles += word << (64 - kTileRows) != 0 ? 1 : 0;
  }
}

AllowedIds::AllowedIds(std::span<const Id> ids) {
  static std::atomic<std::uint64_t> last_serial{0};
  serial_ = ++last_serial;
  set_.reserve(ids.size());
  for (const Id id : ids) {
    if (set_.assign(id, 0)) ids_.push_back(id);
  }
}

std::shared_ptr<const Selection> AllowedIds::select(std::uint64_t revision,
                                                    const FlatMap& nodes_by_id, std::size_t nodes) {
  const MutexLock guard(mutex_);
  if (latest_ && latest_->revision == revision) return latest_;

  Selection selection{revision, Bitmap(nodes)};
  for (const Id id : ids_) {
    if (const auto node = nodes_by_id.find(id)) selection.nodes.set(*node);
  }
  selection.count_nodes();
  latest_ = std::make_shared<Selection>(std::move(selection));
  return latest_;
}

}  // namespace deltaemg
