// What Theorem 4 proves of a walk on a certified graph.
#pragma once

#include <vector>

#include "graph/walk.hpp"

namespace deltaemg {

/// Returns a distance in the Space that no stored vector is nearer than: δ times that of the
/// farthest local optimum, confirmed in double precision. To be sure of one, it first descends from
/// the walk's nearest node, and puts the nodes on that way into `descent`.
double prove_floor(const Graph& graph, Walk& walk, std::vector<Neighbor>& descent, Stats& stats);

}  // namespace deltaemg
