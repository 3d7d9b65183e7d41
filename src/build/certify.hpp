// The edges that Theorem 3 needs. Added to a graph they certify it, and by themselves they are the
// exact graph of Algorithm 2, so one routine serves both.
#pragma once

#include <vector>

#include "base/job.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

/// The edges to add to the slots' so that every missing edge is occluded at that δ. The graph must
/// have no tombstones.
Certificate certify(const Graph& graph, double delta, const Job& job);

/// Algorithm 2, on a graph from `store_rows`.
void construct_exact(Graph& graph, double delta, const Job& job);

}  // namespace deltaemg
