// The searches that find a node's edges, as in the body of Algorithm 4's inner loop. They gather
// the candidates, and leave the choice among them to the Pruner. They only read the graph, so any
// number of threads may run them at once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "build/descent.hpp"
#include "graph/graph.hpp"
#include "graph/walk.hpp"

namespace deltaemg {

enum class EdgeQuality : std::uint8_t {
  rough,  ///< A short search, δ = 0 and no padding: for a graph that will be refined.
  full,
};

/// Algorithm 1, with a stored vector as the query. The walk is this thread's, until its next call.
Walk& search_for(const Graph& graph, Node node, std::size_t beam, const Bitmap* targets = nullptr,
                 Expansion expansion = Expansion::sq8);

/// How many near candidates a node of the default build has.
std::size_t near_candidates(const Settings& settings);

/// Searches for candidates, and prunes them. With `targets`, edges lead only to those.
EdgeList choose_edges(const Graph& graph, Node node, EdgeQuality quality, const Bitmap* targets);

/// The node's edges, with those that lead to nodes that are not `staying` replaced.
EdgeList mend_edges(const Graph& graph, Node node, const Bitmap& staying);

/// Measures those candidates, which may be listed twice, and prunes them. They include the
/// `nearest` nodes with few left out.
EdgeList choose_edges_among(const Graph& graph, Node node, std::span<const Node> candidates,
                            std::size_t nearest);

/// The nodes within the finder's reach that it has missed, and that none of the node's edges
/// occludes.
std::vector<Node> missed_edges(const Descent::Ground& ground, Node node);

/// The node's edges with those added as pruned edges. Where they overflow, all are pruned again.
EdgeList with_added_edges(const Graph& graph, Node node, std::span<const Node> added,
                          EdgeQuality quality);

/// The nearest node that a short search for this one finds, if it fails to find the node itself.
Node where_search_sticks(const Graph& graph, Node node, const Bitmap* targets);

}  // namespace deltaemg
