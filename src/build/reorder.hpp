// Lays a graph out anew: neighbours close in memory, no unused room, and codes for a new Space.
#pragma once

#include <span>
#include <vector>

#include "base/job.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

/// The linked nodes, in an order in which neighbours lie close.
std::vector<Node> neighborly_order(const Graph& graph);

/// The same edges and vectors in another space, or of another kind, with node `order[i]` as node i.
Graph repack(const Graph& graph, const Settings& settings, const Space& space,
             std::span<const Node> order, const Graph::Spills& spills, const Job& job);

}  // namespace deltaemg
