#include "vectors/id_table.hpp"

#include <iterator>
#include <utility>

namespace deltaemg {

IdTable IdTable::reordered(std::span<const Node> order, std::size_t capacity) const {
  IdTable table{Buffer<Id>(capacity), {}};
  for (std::size_t node = 0; node < order.size(); ++node) {
    table.smallest[node] = smallest[order[node]];
    for (const NodeId& other : others_of(order[node])) table.others.push_back({node, other.id});
  }
  return table;
}

std::vector<NodeId> IdTable::all(const Bitmap& live, std::size_t size) const {
  std::vector<NodeId> pairs;
  live.for_each(size, [&](Node node) { pairs.push_back({node, smallest[node]}); });
  pairs.insert(pairs.end(), others.begin(), others.end());
  return pairs;
}

IdTable::Change IdTable::plan(const Bitmap& live, std::vector<NodeId> removed,
                              std::vector<NodeId> added) const {
  std::vector<std::uint64_t> nodes;
  for (const auto* part : {&removed, &added}) {
    for (const NodeId& pair : *part) nodes.push_back(pair.node);
  }
  std::ranges::sort(nodes);
  nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());

  std::vector<NodeId> before;
  bool has_copies = false;
  for (const std::uint64_t node : nodes) {
    if (live.test(node)) before.push_back({node, smallest[node]});
    const auto copies = others_of(static_cast<Node>(node));
    before.insert(before.end(), copies.begin(), copies.end());
    has_copies |= !copies.empty();
  }
  std::ranges::sort(removed);
  std::vector<NodeId> after = std::move(added);
  std::ranges::set_difference(before, removed, std::back_inserter(after));
  std::ranges::sort(after);

  Change change;
  std::vector<NodeId> copies;
  auto next = after.begin();
  for (const std::uint64_t node : nodes) {
    const auto has_more = [&] { return next != after.end() && next->node == node; };
    change.smallest.push_back(has_more() ? *next++ : NodeId{node, kNoId});
    while (has_more()) copies.push_back(*next++);
  }
  if (has_copies || !copies.empty()) {
    const auto changed = static_cast<std::ptrdiff_t>(copies.size());
    std::ranges::copy_if(others, std::back_inserter(copies), [&](const NodeId& other) {
      return !std::ranges::binary_search(nodes, other.node);
    });
    std::inplace_merge(copies.begin(), copies.begin() + changed, copies.end());
    change.others = std::move(copies);
  }
  return change;
}

void IdTable::apply(Change& change) noexcept {
  for (const NodeId& pair : change.smallest) smallest[pair.node] = pair.id;
  if (change.others) others.swap(*change.others);
}

}  // namespace deltaemg
