// Whole-graph operations: building (Algorithm 4), repair after removals, and renumbering.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "base/fair_mutex.hpp"
#include "base/job.hpp"
#include "graph/graph.hpp"
#include "graph/linker.hpp"

namespace deltaemg {

/// A graph without edges, whose node i holds row i.
Graph store_rows(const Settings& settings, const Space& space, const RowSource& rows,
                 const Job& job);

/// Algorithm 4, on a graph from `store_rows`. It renumbers the nodes, so that neighbours lie close
/// in memory, and returns each node's former number. The `held_out` nodes, by their former numbers,
/// do not shape the graph: they are inserted once it stands.
std::vector<Node> construct(Graph& graph, std::span<const Node> held_out, const Job& job);

/// Entry points for the graph as it is now: its approximate medoid, and a sample of live nodes.
std::vector<Node> choose_entries(const Graph& graph, std::vector<Node> nodes);

/// Mends the edges around tombstones and unlinks them, while searches go on.
void drop_tombstones(Graph& graph, Parents& parents, FairMutex& readers, const Job& job);

/// The linked nodes, in an order in which neighbours lie close.
std::vector<Node> neighborly_order(const Graph& graph);

/// The same edges and vectors in another space, with node `order[i]` as node i.
Graph repack(const Graph& graph, const Space& space, std::span<const Node> order, const Job& job);

}  // namespace deltaemg
