// A tree of edges from the root to every node that has an id, or will get one. Those edges are
// never dropped, so that every such node stays reachable however the others change.
#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "base/job.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

class SpanningTree {
 public:
  /// Gives a node new edges, at once.
  using SetEdges = std::function<void(Node, const EdgeList&)>;

  /// A tree is not saved, and is forgotten when the root or many edges change.
  [[nodiscard]] bool is_known() const { return !parents_.empty(); }
  void forget() noexcept { parents_.clear(); }

  /// Finds a tree of the live nodes, and adds the edges that unreachable ones need.
  void connect(const Graph& graph, const SetEdges& set_edges, const Job& job);
  /// Makes room for the nodes that a known tree's graph has gained.
  void make_room(const Graph& graph);
  /// Gives a linked node a parent, if it has none.
  void attach(const Graph& graph, Node node, const SetEdges& set_edges);

  /// Puts the tree's edges back into a node's new list, where that has dropped them.
  void keep_children(const Graph& graph, Node node, EdgeList& list) const;
  /// Adds an edge, in place of one that the tree does not need. False where there is none.
  bool force_edge(const Graph& graph, Node from, Node to, const SetEdges& set_edges) const;

 private:
  [[nodiscard]] bool is_child(Node node, Node parent) const {
    return is_known() && parents_[node] == parent;
  }

  std::vector<Node> parents_;  ///< kNoNode for a node that the root does not reach.
};

}  // namespace deltaemg
