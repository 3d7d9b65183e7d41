#include "rows/id_table.hpp"

#include <iterator>
#include <utility>

namespace deltaemg {

IdTable IdTable::reordered(std::span<const Node> order) const {
  IdTable table{ChunkedVector<Id>(order.size()), {}};
  for (std::size_t node = 0; node < order.size(); ++node) {
    table.smallest[node] = smallest[order[node]];
    for (const NodeId& other : others_of(order[node])) table.others.push_back({node, other.id});
  }
  return table;
}

std::vector<NodeId> IdTable::all(const Bitmap& live, std::size_t size) const {
  std::vector<NodeId> pairs;
  pairs.reserve(size + others.size());
  live.for_each(size, [&](Node node) { pairs.push_back({node, smallest[node]}); });
  pairs.insert(pairs.end(), others.begin(), others.end());
  return pairs;
}

IdTable::Moves IdTable::plan(const Bitmap& live, std::vector<NodeId> removed,
                             std::vector<NodeId> added) const {
  std::ranges::sort(removed);
  std::ranges::sort(added);
  std::vector<NodeId> touched;
  std::ranges::set_symmetric_difference(removed, added, std::back_inserter(touched));

  // A node may have very many ids, so only those that change are looked at.
  Moves moves;
  for (auto next = touched.begin(); next != touched.end();) {
    const std::uint64_t node = next->node;
    const NodeId first{node, live.test(node) ? smallest[node] : kNoId};
    const auto is_removed = [&](NodeId pair) { return std::ranges::binary_search(removed, pair); };
    const auto leaves = [&](NodeId pair) { return std::ranges::binary_search(touched, pair); };
    std::vector<NodeId> rivals;  // For the smallest id.
    for (; next != touched.end() && next->node == node; ++next) {
      if (*next != first) (is_removed(*next) ? moves.dropped : rivals).push_back(*next);
    }
    const auto copies = others_of(static_cast<Node>(node));
    if (first.id != kNoId && !leaves(first)) {
      rivals.push_back(first);
    } else if (const auto heir = std::ranges::find_if_not(copies, leaves); heir != copies.end()) {
      rivals.push_back(*heir);
      moves.dropped.push_back(*heir);
    }
    std::ranges::sort(rivals);
    if (rivals.empty()) rivals.push_back({node, kNoId});
    moves.smallest.push_back(rivals.front());
    moves.inserted.insert(moves.inserted.end(), rivals.begin() + 1, rivals.end());
  }
  std::ranges::sort(moves.dropped);
  return moves;
}

void IdTable::reserve(const Moves& moves) {
  const std::size_t most = others.size() + moves.inserted.size();
  if (most > others.capacity()) others.reserve(most + others.size() / 2);
}

void IdTable::apply(const Moves& moves) noexcept {
  for (const NodeId& pair : moves.smallest) smallest[pair.node] = pair.id;
  if (!moves.dropped.empty()) {
    auto kept_end = std::ranges::lower_bound(others, moves.dropped.front());
    auto from = kept_end;
    for (const NodeId& pair : moves.dropped) {
      const auto at = std::lower_bound(from, others.end(), pair);
      kept_end = std::move(from, at, kept_end);
      from = at + 1;
    }
    others.erase(kept_end, from);
  }
  // From the back, so that each pair moves once.
  others.resize(others.size() + moves.inserted.size());
  auto old_end = others.end() - std::ssize(moves.inserted);
  auto out = others.end();
  for (auto pair = moves.inserted.rbegin(); pair != moves.inserted.rend(); ++pair) {
    const auto at = std::lower_bound(others.begin(), old_end, *pair);
    out = std::move_backward(at, old_end, out);
    *--out = *pair;
    old_end = at;
  }
}

}  // namespace deltaemg
