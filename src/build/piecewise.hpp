// Builds a graph that lies in a file, from the graphs of pieces that each fit into memory. This
// serves Algorithm 4, whose searches would be too slow in the file.
#pragma once

#include <cstddef>
#include <span>

#include "clusters/pieces.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

/// What a build in memory takes for each node, and for each thread.
std::size_t building_bytes_per_node(const Settings& settings, const Space& space);
std::size_t building_bytes_per_thread(std::size_t padded_dim);

/// Links a graph from `store_rows`, whose node i is row `pieces.order[i]`. As in `construct`, the
/// `held_out` nodes do not shape it.
void construct_in_pieces(Graph& graph, const Pieces& pieces, std::span<const Node> held_out,
                         const Job& job);

}  // namespace deltaemg
