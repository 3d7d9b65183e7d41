#include "build/spanning_tree.hpp"

#include <algorithm>
#include <cassert>

#include "build/edge_choice.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kDescents = 8;

}  // namespace

void SpanningTree::make_room(const Graph& graph) {
  if (is_known()) parents_.resize(graph.size(), kNoNode);
}

void SpanningTree::keep_children(const Graph& graph, Node node, EdgeList& list) const {
  if (!is_known() || !graph.is_linked(node)) return;
  for (const Node child : graph.slots(node)) {
    if (child == node || !is_child(child, node) || contains(list.nodes, child)) continue;
    if (list.nodes.size() < graph.settings().degree) {
      list.nodes.push_back(child);
    } else {
      *std::find_if(list.nodes.rbegin(), list.nodes.rend(),
                    [&](Node other) { return !is_child(other, node); }) = child;
    }
  }
}

bool SpanningTree::force_edge(const Graph& graph, Node from, Node to,
                              const SetEdges& set_edges) const {
  EdgeList list = graph.adjacency().edges(from);
  if (contains(list.nodes, to)) return true;
  if (list.nodes.size() == graph.settings().degree) {
    const auto spare = std::find_if(list.nodes.rbegin(), list.nodes.rend(),
                                    [&](Node other) { return !is_child(other, from); });
    if (spare == list.nodes.rend()) return false;
    const auto position = list.nodes.erase(std::prev(spare.base())) - list.nodes.begin();
    if (static_cast<std::size_t>(position) < list.pruned) --list.pruned;
  }
  // In front, so that the next forced edge does not push this one out again.
  list.nodes.insert(list.nodes.begin(), to);
  ++list.pruned;
  set_edges(from, list);
  return true;
}

void SpanningTree::attach(const Graph& graph, Node node, const SetEdges& set_edges) {
  assert(is_known() && graph.is_linked(node));
  if (parents_[node] != kNoNode) return;
  const auto adopted_by = [&](Node parent) {
    if (parent == node || parents_[parent] == kNoNode) return false;
    if (!force_edge(graph, parent, node, set_edges)) return false;
    parents_[node] = parent;
    return true;
  };
  const std::vector<Node> neighbors = graph.adjacency().edges(node).nodes;
  for (const Node other : neighbors) {
    if (contains(graph.slots(other), node) && adopted_by(other)) return;
  }
  if (std::any_of(neighbors.begin(), neighbors.end(), adopted_by)) return;

  // None of its neighbours is reachable: this is a cluster of its own, and needs a way out as well.
  Neighbor nearest{kInfinity, graph.entries().root()};
  for (const Neighbor& passed : search_for(graph, node, graph.settings().degree).expanded()) {
    if (parents_[passed.node] != kNoNode) nearest = std::min(nearest, passed);
  }
  Node parent = nearest.node;
  while (!adopted_by(parent)) parent = graph.slots(parent).front();  // All its edges are children.
  force_edge(graph, node, parent, set_edges);
}

void SpanningTree::connect(const Graph& graph, const SetEdges& set_edges, const Job& job) try {
  parents_.assign(graph.size(), kNoNode);
  if (graph.entries().nodes.empty()) return;
  // Depth first, so that most nodes have one child and their other edges stay free to change.
  std::size_t reached = 0;
  // Unlike the parents, a bit for each node stays in the cache.
  Bitmap left = graph.live().copy(graph.live().capacity());
  const auto is_left = [&](Node node) { return left.test(node); };
  // Each step waits for the memory, so a few descents take turns. Each keeps to its own subtree.
  struct Branch {
    Node start;
    Node node;
  };
  std::vector<Branch> descents;
  const auto descend = [&](Node start) {
    left.reset(start);
    descents.push_back({start, start});
    for (std::size_t turn = 0; !descents.empty(); ++turn) {
      if (turn >= descents.size()) turn = 0;
      Branch& own = descents[turn];
      const std::span<const Node> slots = graph.slots(own.node);
      if (const auto child = std::ranges::find_if(slots, is_left); child != slots.end()) {
        const Node node = *child;
        parents_[node] = own.node;
        left.reset(node);
        graph.adjacency().prefetch_slots(node);
        if (descents.size() < kDescents) {
          descents.push_back({node, node});
        } else {
          own.node = node;
        }
        if (++reached % 4096 == 0) job.count();
      } else if (own.node == own.start) {
        own = descents.back();
        descents.pop_back();
      } else {
        own.node = parents_[own.node];
        graph.adjacency().prefetch_slots(own.node);
      }
    }
  };
  const Node root = graph.entries().root();
  parents_[root] = root;
  descend(root);
  for (Node node = 0; node < graph.size(); ++node) {
    if (!is_left(node)) continue;
    job.count();
    attach(graph, node, set_edges);
    descend(node);
  }
} catch (...) {
  forget();  // Half a tree proves nothing.
  throw;
}

}  // namespace deltaemg
