// Finds the neighbours that the NeighborFinder has missed, since they lie in far clusters. A node
// looks among its neighbours' neighbours, as in NN-descent (Dong, Charikar and Li, 2011). It goes
// on from each new one at once, so one pass does the work of several.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "clusters/neighbor_finder.hpp"
#include "deltaemg/results.hpp"
#include "graph/graph.hpp"
#include "graph/visited_set.hpp"

namespace deltaemg {

/// One node's search. It keeps the nearest nodes so far, and expands each of the first few once.
class Descent {
 public:
  struct Ground {
    const Graph& graph;                                   ///< In memory.
    std::function<std::span<const Node>(Node)> links_of;  ///< As many for each node.
    /// Where there is one, a search passes over the members of the clusters that it compared with
    /// the node. Their best must be among the node's links.
    const NeighborFinder* finder;
    std::span<const NeighborFinder::Reach> reaches;  ///< For each node.
  };

  /// Until the nearest `beam` are expanded. `query` must be prepared.
  void run(const Ground& ground, Node node, std::size_t beam, std::size_t kept);

  PreparedQuery query;
  std::vector<Neighbor> found;  ///< In order.
  Stats stats;

 private:
  /// The members of some clusters, as bits.
  class Members {
   public:
    void reset(std::size_t nodes);
    void add(std::span<const Node> consecutive);
    /// Copies the nodes that are not among them, without a branch, and returns the end of those.
    Node* copy_others(std::span<const Node> nodes, Node* out) const;

   private:
    std::vector<std::uint64_t> words_;
    std::vector<std::pair<std::size_t, std::size_t>> words_set_;
  };

  /// Measures the nodes that are new, and keeps the nearest.
  void offer(const Graph& graph, std::span<const Node> nodes);

  std::size_t room_ = 0;
  std::size_t next_ = 0;  ///< All before it are expanded.
  std::vector<std::uint8_t> is_expanded_;
  std::vector<float> squares_;
  std::vector<Node> targets_;
  VisitedSet visited_;
  Members compared_;
};

}  // namespace deltaemg
