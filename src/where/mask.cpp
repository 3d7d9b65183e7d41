#include "where/mask.hpp"

#include <algorithm>

namespace deltaemg {
namespace {

constexpr std::size_t kMostApplied = 32;
/// A longer list would cost more to hand on than a fresh start does.
constexpr std::size_t kMostHandedOn = 4096;

}  // namespace

std::shared_ptr<const Mask> Mask::with(std::span<const Id> ids) const {
  std::vector<Pairs::Edit> edits;
  edits.reserve(ids.size());
  for (const Id id : ids) edits.push_back({{{static_cast<std::uint64_t>(id), 0}}});
  const auto next = std::make_shared<Mask>(removed_.changed(std::move(edits)));
  if (const auto* known = hidden_.peek()) {
    next->earlier_ = *known;
  } else if (since_.size() < kMostHandedOn) {
    next->earlier_ = earlier_;
    next->since_ = since_;
  }
  if (next->earlier_) next->since_.insert(next->since_.end(), ids.begin(), ids.end());
  return next;
}

const Selection::Hidden& Mask::hidden(const RowsView& rows) const {
  return *hidden_.get([&] {
    const auto made = std::make_shared<Selection::Hidden>(
        Selection::Hidden{removed_, (earlier_ ? earlier_->others : rows.live).copy(rows.nodes),
                          earlier_ ? earlier_->shared : std::vector<Node>()});
    const auto hide = [&](Id id) {
      const auto node = rows.nodes_by_id.find(id);
      if (!node) return;
      if (rows.ids.others_of(*node).empty()) return made->others.reset(*node);
      made->shared.push_back(*node);
    };
    if (earlier_) {
      std::ranges::for_each(since_, hide);
    } else {
      removed_.for_each([&](const Pair& pair) { hide(static_cast<Id>(pair.first)); });
    }
    std::ranges::sort(made->shared);
    made->shared.erase(std::unique(made->shared.begin(), made->shared.end()), made->shared.end());
    return std::shared_ptr<const Selection::Hidden>(made);
  });
}

Selection::Shared Mask::apply(const Selection::Shared& selection, const RowsView& rows) const {
  const Selection::Hidden& gone = hidden(rows);
  const MutexLock guard(mutex_);
  const auto found = std::ranges::find(applied_, selection, &Applied::given);
  if (found != applied_.end()) {
    applied_.splice(applied_.begin(), applied_, found);
  } else {
    applied_.push_front({selection, Selection::without(selection, gone, rows)});
    if (applied_.size() > kMostApplied) applied_.pop_back();
  }
  return applied_.front().left;
}

}  // namespace deltaemg
