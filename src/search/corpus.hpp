// All that a search reads, and which of its nodes the search may return.
#pragma once

#include <cstddef>

#include "clusters/clusters.hpp"
#include "graph/graph.hpp"
#include "graph/walk.hpp"
#include "rows/id_table.hpp"
#include "search/projection.hpp"

namespace deltaemg {

/// The nodes that a search may return.
struct Eligible {
  const Bitmap* nodes;
  std::size_t count;
  std::size_t tiles;  ///< How many tiles of the projection hold any.
};

struct Corpus {
  const Graph& graph;
  const IdTable& ids;
  const Clusters& clusters;      ///< Perhaps empty.
  const Projection* projection;  ///< Null unless it has been made.

  [[nodiscard]] Eligible everything() const {
    return {&graph.live(), graph.live_count(), divide_up(graph.size(), kTileRows)};
  }

  [[nodiscard]] bool is_filtered(const Eligible& eligible) const {
    return eligible.count < graph.live_count();
  }

  /// How to walk among those nodes, with the expander of the index's kind.
  [[nodiscard]] WalkOptions walk_among(const Eligible& eligible, const StopCondition& stop) const {
    return {.stop = stop,
            .expansion = usual_expansion(graph),
            .eligible = eligible.count < graph.linked_count() ? eligible.nodes : nullptr,
            .clusters = clusters.start_walks ? &clusters : nullptr};
  }
};

}  // namespace deltaemg
