// Builds a whole graph, by Algorithm 4 or from clusters.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "base/job.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

/// A graph without edges, whose node i holds row i.
Graph store_rows(const Settings& settings, const Space& space, const RowSource& rows,
                 const Job& job, const Graph::Spills& spills = {});

/// Links a graph from `store_rows`. It renumbers the nodes, so that neighbours lie close
/// in memory, and returns each node's former number. The `held_out` nodes, by their former numbers,
/// do not shape the graph: they are inserted once it stands.
std::vector<Node> construct(Graph& graph, std::span<const Node> held_out, const Job& job);

/// Whether `construct` first tries to take the candidates from clusters.
bool tries_clusters(const Settings& settings, std::size_t nodes);
/// That try, which also serves a graph that lies in a file. Where the clusters are too uneven, or
/// too large for the job's memory, it changes nothing and has no result.
std::optional<std::vector<Node>> construct_from_clusters(Graph& graph,
                                                         std::span<const Node> held_out,
                                                         const Job& job);

}  // namespace deltaemg
