// Finds the means that give a removed vector away.
//
// The centre, the anchors and the centroids are means of rows, and outlive them. That of many rows
// says nothing of any one. But k-means gives an outlier a cluster of its own, whose mean is the
// vector itself. A mean is a *remnant* of a vector if it lies much nearer than any remaining row.
#pragma once

#include <span>

#include "base/job.hpp"
#include "clusters/clusters.hpp"
#include "graph/graph.hpp"
#include "rows/id_table.hpp"

namespace deltaemg {

/// A centre that was fitted to fewer rows counts as a remnant of each.
inline constexpr std::size_t kFewestInCentre = 64;

/// Those of the centroids are marked in their clusters.
struct SpaceRemnants {
  [[nodiscard]] bool any() const { return centre || anchors.any(); }

  bool centre = false;
  AnchorSet anchors;
};

/// Marks the remnants of those nodes, which still hold their vectors, in `remnants` and in the
/// clusters. The graph's root must be `staying`.
void mark_remnants(const Graph& graph, const IdTable& ids, std::span<const Node> leaving,
                   const Bitmap& staying, SpaceRemnants& remnants, Clusters& clusters,
                   const Job& job);

}  // namespace deltaemg
