// What Theorem 4 proves of a walk on a certified graph.
#pragma once

#include <vector>

#include "graph/walk.hpp"
#include "search/corpus.hpp"

namespace deltaemg {

/// Under ip, a relative error is undefined.
inline bool gives_error_bounds(const Graph& graph) {
  return graph.certificate().holds() && !graph.space().by_product();
}

/// Returns a distance in the Space that no stored vector is nearer than: δ times that of the
/// farthest local optimum, confirmed in double precision. To be sure of one, it first descends from
/// the walk's nearest node. The eligible nodes on that way join the `shortlist`.
double prove_floor(const Graph& graph, Walk& walk, const Eligible& eligible,
                   std::vector<Neighbor>& shortlist, Stats& stats);

/// Each returned distance is at most the `last`, and each true one at least the `floor`.
inline float error_bound(double last, double floor) {
  return last == 0 ? 0 : static_cast<float>(last / floor * (1 + 1e-6) - 1);
}

}  // namespace deltaemg
