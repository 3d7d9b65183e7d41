#include "where/selections.hpp"

#include <algorithm>
#include <utility>

#include "where/binding.hpp"

namespace deltaemg {
namespace {

/// Each takes a bit a node, so together they take at most 8 bytes a node.
constexpr std::size_t kMostSelections = 64;

void test_node(Node node, const Matcher& test, const RowsView& rows, Selection& selection) {
  selection.nodes.reset(node);
  if (!rows.live.test(node)) return;
  const std::span<const NodeId> others = rows.ids.others_of(node);
  const auto test_id = [&](Id id) {
    const bool passes = test.holds(id);
    if (passes) selection.nodes.set(node);
    if (passes && !others.empty()) {
      selection.copies.assign(id, 0);
    } else {
      selection.copies.erase(id);
    }
  };
  test_id(rows.ids.smallest[node]);
  for (const NodeId& other : others) test_id(other.id);
}

/// It lists the rows that pass or those that fail, whichever are fewer.
Selection evaluate(Matcher& test, const RowsView& rows) {
  const std::size_t size = rows.nodes_by_id.size();
  Matcher opposite = test.negated();
  const std::size_t passing = test.plan(size);
  const std::size_t failing = passing <= size / 2 ? Matcher::kUnlisted : opposite.plan(size);
  Selection selection{rows.revision, Bitmap(rows.nodes)};
  if (std::min(passing, failing) > 2 * size) {
    rows.live.for_each(rows.nodes, [&](Node node) { test_node(node, test, rows, selection); });
  } else if (passing <= failing) {
    test.list([&](Id id) {
      const auto node = rows.nodes_by_id.find(id);
      if (!node) return;
      selection.nodes.set(*node);
      if (!rows.ids.others_of(*node).empty()) selection.copies.assign(id, 0);
    });
  } else {
    rows.live.for_each(rows.nodes, [&](Node node) { selection.nodes.set(node); });
    opposite.list([&](Id id) {
      if (const auto node = rows.nodes_by_id.find(id)) selection.nodes.reset(*node);
    });
    const std::vector<NodeId>& others = rows.ids.others;
    for (std::size_t i = 0; i < others.size(); ++i) {
      if (i == 0 || others[i].node != others[i - 1].node)
        test_node(static_cast<Node>(others[i].node), test, rows, selection);
    }
  }
  return selection;
}

template <class Visit>
void for_each_selected(const Selection& selection, const RowsView& rows, Visit visit) {
  selection.nodes.for_each(rows.nodes, [&](Node node) {
    const std::span<const NodeId> others = rows.ids.others_of(node);
    const Id smallest = rows.ids.smallest[node];
    if (others.empty() || selection.copies.find(smallest)) visit(smallest);
    for (const NodeId& other : others) {
      if (selection.copies.find(other.id)) visit(other.id);
    }
  });
}

}  // namespace

std::vector<Id> selected_ids(const Selection& selection, const RowsView& rows) {
  std::vector<Id> ids;
  for_each_selected(selection, rows, [&](Id id) { ids.push_back(id); });
  std::ranges::sort(ids);
  return ids;
}

std::size_t count_selected(const Selection& selection, const RowsView& rows) {
  std::size_t count = 0;
  for_each_selected(selection, rows, [&](Id) { ++count; });
  return count;
}

std::shared_ptr<Selections::Entry> Selections::entry_for(const Condition& condition,
                                                         const AllowedIds* allowed) const {
  const std::uint64_t list = allowed != nullptr ? allowed->serial() : 0;
  const MutexLock guard(mutex_);
  const auto found = std::ranges::find_if(entries_, [&](const auto& entry) {
    return entry->list_ == list && is_same(*entry->condition_, *condition.expression());
  });
  if (found != entries_.end()) {
    entries_.splice(entries_.begin(), entries_, found);
  } else {
    entries_.push_front(std::make_shared<Entry>(condition.expression(), list));
    if (entries_.size() > kMostSelections) entries_.pop_back();
  }
  return entries_.front();
}

std::shared_ptr<const Selection> Selections::select(Entry& entry, const AllowedIds* allowed,
                                                    const RowsView& rows) const {
  const MutexLock guard(entry.mutex_);
  const Selection* old = entry.latest_.get();
  if (old != nullptr && old->revision == rows.revision) return entry.latest_;

  Matcher test = bind_condition(*entry.condition_, rows.records, rows.nodes_by_id.size());
  if (allowed != nullptr) test = Matcher::all({Matcher::among(*allowed), std::move(test)});
  // Ids that were removed linger among the copies, until a fresh start drops them.
  const bool can_mend = old != nullptr && touches_ - entry.touches_seen_ <= touched_.size() &&
                        old->copies.size() <= 4 * rows.ids.others.size() + touched_.size();
  Selection selection = can_mend ? Selection{.revision = rows.revision,
                                             .nodes = old->nodes.copy(rows.nodes),
                                             .copies = old->copies}
                                 : evaluate(test, rows);
  if (can_mend) {
    std::vector<Node> nodes;
    for (std::uint64_t at = entry.touches_seen_; at < touches_; ++at) {
      nodes.push_back(touched_[at % touched_.size()]);
    }
    std::ranges::sort(nodes);
    nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
    for (const Node node : nodes) test_node(node, test, rows, selection);
  }
  selection.count_nodes();
  entry.bytes_ = selection.nodes.words().bytes() + selection.copies.bytes();
  entry.latest_ = std::make_shared<const Selection>(std::move(selection));
  entry.touches_seen_ = touches_;
  return entry.latest_;
}

std::size_t Selections::bytes() const {
  const MutexLock guard(mutex_);
  std::size_t total = 0;
  for (const auto& entry : entries_) total += entry->bytes_;
  return total;
}

}  // namespace deltaemg
