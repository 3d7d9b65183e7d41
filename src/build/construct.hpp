// Builds a whole graph, by Algorithm 4 or from clusters.
#pragma once

#include <span>
#include <vector>

#include "base/job.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

/// A graph that is only searched, and ends before its rows do, need not copy floats in memory.
enum class Holding : std::uint8_t { copied, borrowed };

/// A graph without edges, whose node i holds row i.
Graph store_rows(const Settings& settings, const Space& space, const RowSource& rows,
                 const Job& job, const Graph::Spills& spills = {},
                 Holding holding = Holding::copied);

/// Links a graph from `store_rows`. It renumbers the nodes, so that neighbours lie close
/// in memory, and returns each node's former number. The `held_out` nodes, by their former numbers,
/// do not shape the graph: they are inserted once it stands.
std::vector<Node> construct(Graph& graph, std::span<const Node> held_out, const Job& job);

/// What a build in memory takes for each node, and for each thread.
std::size_t building_bytes_per_node(const Settings& settings, const Space& space);
std::size_t building_bytes_per_thread(std::size_t padded_dim);

}  // namespace deltaemg
