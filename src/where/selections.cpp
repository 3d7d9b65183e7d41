#include "where/selections.hpp"

#include <algorithm>
#include <utility>

#include "where/binding.hpp"

namespace deltaemg {
namespace {

/// So many with a bit for each node, which together take 8 bytes a node, and as many others. A
/// stream of new conditions then displaces none of those that took long to work out.
constexpr std::size_t kMostOfEachForm = 64;
/// Listing so many rows takes as long as one query loses by testing the nodes that it meets.
constexpr std::size_t kRowsListedPerQuery = 2000;

}  // namespace

std::shared_ptr<Selections::Entry> Selections::entry_for(const Condition& condition,
                                                         std::uint64_t list) const {
  const Expression& expression = *condition.expression();
  const MutexLock guard(mutex_);
  const auto found = std::ranges::find_if(entries_, [&](const auto& entry) {
    return entry->list == list && entry->condition->hash == expression.hash &&
           is_same(*entry->condition, expression);
  });
  if (found != entries_.end()) {
    entries_.splice(entries_.begin(), entries_, found);
    return entries_.front();
  }
  entries_.push_front(std::make_shared<Entry>(condition.expression(), list));
  std::array<std::size_t, 2> seen{};
  entries_.remove_if(
      [&](const auto& entry) { return ++seen[entry->has_bits ? 1 : 0] > kMostOfEachForm; });
  return entries_.front();
}

std::vector<Node> Selections::touched_since(std::uint64_t touches) const {
  std::vector<Node> nodes;
  for (; touches < touches_; ++touches) nodes.push_back(touched_[touches % touched_.size()]);
  std::ranges::sort(nodes);
  nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
  return nodes;
}

Selection::Shared Selections::select(const Condition& condition, const AllowedIds* allowed,
                                     const RowsView& rows, const Demand& demand) const {
  const std::shared_ptr<Entry> held =
      entry_for(condition, allowed != nullptr ? allowed->serial() : 0);
  Entry& entry = *held;
  const MutexLock guard(entry.mutex);
  Selection::Shared& latest = entry.latest;
  if (!latest || latest->revision != rows.revision) {
    Matcher test = bind_condition(*entry.condition, rows.records, rows.nodes_by_id.size());
    if (allowed != nullptr) test = Matcher::all({Matcher::among(*allowed), std::move(test)});
    if (latest && touches_ - entry.touches_seen <= touched_.size() &&
        latest->can_be_mended(rows.ids.others.size())) {
      latest = Selection::mended(*latest, test, rows, touched_since(entry.touches_seen));
    } else {
      latest = Selection::estimated(std::move(test), rows, demand.fewest_estimated);
      entry.queries = 0;
    }
    entry.touches_seen = touches_;
  }
  entry.queries += demand.queries;
  if (latest->unlisted() > 0 &&
      (latest->count < demand.fewest_estimated || latest->is_worked_out() ||
       entry.queries > 1 + latest->unlisted() / kRowsListedPerQuery)) {
    latest = Selection::Shared(latest->worked_out());
  }
  entry.bytes = latest->bytes();
  entry.has_bits = latest->bits() != nullptr;
  return latest;
}

std::size_t Selections::bytes() const {
  const MutexLock guard(mutex_);
  std::size_t total = 0;
  for (const auto& entry : entries_) total += entry->bytes;
  return total;
}

}  // namespace deltaemg
