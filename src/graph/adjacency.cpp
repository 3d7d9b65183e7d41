#include "graph/adjacency.hpp"

#include <algorithm>
#include <utility>

namespace deltaemg {

Adjacency::Nodes Adjacency::Nodes::empty(std::size_t capacity) {
  return {ChunkedVector<std::uint16_t>(capacity), Bitmap(capacity)};
}

Adjacency::Adjacency(std::size_t degree, ChunkedArray slots, Nodes nodes)
    : degree_(degree), slots_(std::move(slots)), nodes_(std::move(nodes)) {
  assert(nodes_.live_count <= nodes_.linked_count && nodes_.linked_count <= nodes_.size);
  assert(nodes_.size <= slots_.capacity() && nodes_.size <= nodes_.live.capacity());
}

std::vector<Node> Adjacency::live_nodes() const {
  std::vector<Node> live;
  live.reserve(nodes_.live_count);
  nodes_.live.for_each(nodes_.size, [&](Node node) { live.push_back(node); });
  return live;
}

// Pruned edges take the slots from the front and padding from the back, so that a new pruned edge
// replaces the least needed one, and no other edge moves or needs a new code.

EdgeList Adjacency::edges(Node node) const {
  if (!is_linked(node)) return {};
  const std::span<const Node> pruned = pruned_edges(node);
  EdgeList list{{}, pruned.size()};
  list.nodes.reserve(degree_ + 1);
  list.nodes.assign(pruned.begin(), pruned.end());
  const std::span<const Node> all = slots(node);
  for (std::size_t slot = degree_; slot-- > list.pruned;) {
    if (all[slot] != node) list.nodes.push_back(all[slot]);
  }
  return list;
}

std::vector<Node> Adjacency::arrange(Node node, const EdgeList& list) const {
  assert(list.pruned <= list.nodes.size() && list.nodes.size() <= degree_);
  std::vector<Node> targets(degree_);
  for (std::size_t slot = 0; slot < degree_; ++slot) {
    const std::size_t rank = slot < list.pruned ? slot : list.pruned + (degree_ - 1 - slot);
    targets[slot] = rank < list.nodes.size() ? list.nodes[rank] : node;
  }
  return targets;
}

void Adjacency::resize(std::size_t size) noexcept {
  assert(nodes_.size <= size && size <= slots_.capacity() && size <= nodes_.live.capacity());
  for (; nodes_.size < size; ++nodes_.size) nodes_.pruned_counts[nodes_.size] = kUnlinked;
}

void Adjacency::set_slots(Node node, std::span<const Node> targets, std::size_t pruned) {
  assert(node < nodes_.size && targets.size() == degree_ && pruned <= degree_);
  assert(std::ranges::all_of(targets, [&](Node target) { return target < nodes_.size; }));
  if (degree_ > 0) slots_.write(node, std::as_bytes(targets));
  if (!is_linked(node)) ++nodes_.linked_count;
  nodes_.pruned_counts[node] = static_cast<std::uint16_t>(pruned);
}

void Adjacency::set_live(Node node, bool live) noexcept {
  assert(is_linked(node) && is_live(node) != live);
  live ? nodes_.live.set(node) : nodes_.live.reset(node);
  live ? ++nodes_.live_count : --nodes_.live_count;
}

void Adjacency::unlink(Node node) noexcept {
  assert(is_linked(node) && !is_live(node));
  nodes_.pruned_counts[node] = kUnlinked;
  --nodes_.linked_count;
}

void Adjacency::swap_counts(Node a, Node b) noexcept {
  assert(nodes_.live_count == 0);
  std::swap(nodes_.pruned_counts[a], nodes_.pruned_counts[b]);
}

}  // namespace deltaemg
