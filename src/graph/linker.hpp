// Changes the graph's edges: the steps of Algorithm 4, for building and for updates alike.
//
// Every step plans a batch of changes on all threads while the graph stands still, and then applies
// them. So the result does not depend on the threads, and searches wait only while one is applied.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "base/bitmap.hpp"
#include "base/fair_mutex.hpp"
#include "base/job.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

/// For each linked node, the node whose edge proves that the root reaches it. Such edges are never
/// dropped. Empty where that is not known.
using Parents = std::vector<Node>;

class Linker {
 public:
  /// `readers` is the lock that searches of this graph hold, if any can run. A `rough` linker
  /// searches less and fills no degree: it is for a graph that will be refined.
  Linker(Graph& graph, Parents& parents, FairMutex* readers, bool rough = false);

  /// Links nodes that have vectors but no edges, in the order given.
  void insert(std::span<const Node> nodes, const Job& job);
  /// One round of Algorithm 4 on those nodes: new edges, and the reverse edges. No edge of theirs
  /// then leads to a node that is not `live`.
  void refine(std::span<const Node> nodes, const Job& job);
  /// Where a short search for one of the nodes ends elsewhere, adds an edge from there to it. This
  /// gives outliers and tight clusters the ways in that near candidates do not.
  void add_shortcuts(std::span<const Node> nodes, const Job& job);
  /// The root may change, so the parents are forgotten.
  void set_entries(std::vector<Node> nodes);
  /// Makes every linked node reachable from the root, and fills in the parents.
  void connect(const Job& job);

 private:
  struct Change {
    Node node = kNoNode;
    EdgeList edges;
  };
  struct Edge {
    Node from;
    Node to;
    friend auto operator<=>(const Edge&, const Edge&) = default;
  };

  [[nodiscard]] std::size_t batch_limit() const;
  void choose_edges(std::span<const Node> nodes, const Bitmap* targets, const Job& job);
  void add_reverse_edges(std::span<const Node> nodes, Node first, Node last, const Job& job);
  void add_edges(std::vector<Edge>& edges, const Job& job);
  [[nodiscard]] EdgeList with_firm_edges(Node node, std::span<const Edge> added) const;
  void keep_children(Node node, EdgeList& list) const;
  bool force_edge(Node from, Node to);
  void attach(Node node);
  void apply(std::span<const Change> changes, const Job& job);

  Graph& graph_;
  Parents& parents_;
  FairMutex* readers_;
  bool rough_;
};

}  // namespace deltaemg
