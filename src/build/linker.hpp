// Changes the graph's edges: the steps of Algorithm 4, for building and for updates alike.
//
// Every step plans a batch of changes on all threads while the graph stands still, and then applies
// them. So the result does not depend on the threads, and searches wait only while one is copied
// in. In a graph without edges, nodes are only linked and unlinked.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "base/job.hpp"
#include "base/limits.hpp"
#include "base/read_write_lock.hpp"
#include "build/edge_choice.hpp"
#include "build/spanning_tree.hpp"
#include "clusters/neighbor_finder.hpp"

namespace deltaemg {

class Linker {
 public:
  /// For a graph that no search can reach yet.
  static Linker for_build(Graph& graph, SpanningTree& tree, EdgeQuality quality);
  /// For a graph in service. Its searches hold `readers`. During a repair, new edges lead only to
  /// the nodes that are `staying`.
  static Linker for_update(Graph& graph, SpanningTree& tree, ReadWriteLock& readers,
                           const Bitmap* staying);

  /// Links nodes that have vectors, in the order given. One that has edges chooses them anew.
  void insert(std::span<const Node> nodes, const Job& job);
  /// One round of Algorithm 4 on those nodes: new edges, and the reverse edges.
  void refine(std::span<const Node> nodes, const Job& job);
  /// Gives those nodes their edges, among the candidates that the finder gives below node `end` and
  /// any edges that they have, and then the reverse edges.
  void link_from_clusters(std::span<const Node> nodes, Node end, const NeighborFinder& finder,
                          const Job& job);
  /// Whether that may take a third pass over the nodes, for `add_missed_edges`. In a file, it would
  /// wait for a read at each step.
  [[nodiscard]] bool may_descend() const {
    return !in_file_ && graph_.size() >= row_thresholds.descent;
  }
  /// Where a short search for one of the nodes ends elsewhere, adds an edge from there to it. This
  /// gives outliers and tight clusters the ways in that near candidates do not.
  void add_shortcuts(std::span<const Node> nodes, const Job& job);
  /// Makes every live node reachable from the root.
  void connect(const Job& job);
  /// Chooses entry points among the live nodes.
  void renew_entries();
  /// Replaces those edges of the staying nodes in that range that lead to other nodes. The tree
  /// must hold staying nodes only.
  void mend(Node begin, Node end, const Job& job);
  /// Once all are mended: unlinks the nodes that do not stay, and returns them in order.
  std::vector<Node> unlink_the_rest();

 private:
  struct Edge {
    Node from;
    Node to;
    friend auto operator<=>(const Edge&, const Edge&) = default;
  };

  Linker(Graph& graph, SpanningTree& tree, ReadWriteLock* readers, EdgeQuality quality,
         std::size_t batch_size, const Bitmap* staying);

  void link(std::span<const Node> nodes, const Job& job);
  /// The reverses of those nodes' pruned edges, where they start at a node from `first` to `last`.
  void add_reverse_edges(std::span<const Node> nodes, Node first, Node last, const Job& job);
  /// The same for all nodes, in slices, since all the reverse edges at once could take more memory
  /// than the index.
  void add_all_reverse_edges(std::span<const Node> nodes, const Job& job);
  /// The finder compares a node with about 1% of a million others, and misses a tenth of its
  /// neighbours. Searches at high recall lack the edges to those most, so this adds them.
  void add_missed_edges(std::span<const Node> nodes, const Descent::Ground& ground, const Job& job);
  void add_edges(std::vector<Edge>& edges, const Job& job);
  /// Calls `plan(i)` for each i below `count`, on all threads. In a build that lies in a file, it
  /// takes a run of them at a time, for which it first reads the blocks that `needs(i, take)`
  /// names.
  template <class Needs, class Plan>
  void plan_all(std::size_t count, std::size_t grain, const Job& job, Needs needs, Plan plan);
  void apply(std::span<const EdgeUpdate> updates);
  [[nodiscard]] SpanningTree::SetEdges edge_setter();
  [[nodiscard]] bool is_in_service() const { return readers_ != nullptr; }
  /// Runs `change` while no search does.
  template <class Change>
  void exclusively(Change change);

  Graph& graph_;
  SpanningTree& tree_;
  ReadWriteLock* readers_;
  EdgeQuality quality_;
  std::size_t batch_size_;
  const Bitmap* staying_;
  bool in_file_;  ///< It builds a graph that lies in a file, and so shares its reads.
};

}  // namespace deltaemg
