// All that a search reads, and which of its nodes the search may return.
#pragma once

#include <cstddef>

#include "clusters/clusters.hpp"
#include "graph/graph.hpp"
#include "graph/walk.hpp"
#include "rows/id_table.hpp"
#include "search/projection.hpp"
#include "where/selection.hpp"

namespace deltaemg {

/// The nodes that a search may return.
struct Eligible {
  /// `live` are the index's live nodes.
  static Eligible of(const Selection& selection, const Bitmap& live) {
    return {selection.bits() != nullptr ? selection.bits() : &live, selection.count,
            selection.tiles, &selection};
  }

  /// Whether `nodes` says it all.
  [[nodiscard]] bool has_bits() const {
    return selection == nullptr || selection->bits() != nullptr;
  }
  [[nodiscard]] bool contains(Node node) const {
    return nodes->test(node) && (has_bits() || selection->contains(node));
  }

  const Bitmap* nodes;  ///< All that are eligible, and, unless it `has_bits`, the other live ones.
  std::size_t count;    ///< An estimate, where the selection is a test.
  std::size_t tiles;    ///< How many tiles of the projection hold any.
  const Selection* selection = nullptr;
};

struct Corpus {
  const Graph& graph;
  const IdTable& ids;
  const Clusters& clusters;      ///< Perhaps empty, or gathered for the search's filter.
  const Projection* projection;  ///< Null unless it has been made.

  [[nodiscard]] Eligible everything() const {
    return {&graph.live(), graph.live_count(), divide_up(graph.size(), kTileRows)};
  }

  [[nodiscard]] bool is_filtered(const Eligible& eligible) const {
    return eligible.count < graph.live_count();
  }

  /// How to walk among those nodes, with the expander of the index's kind.
  [[nodiscard]] WalkOptions walk_among(const Eligible& eligible, const StopCondition& stop) const {
    WalkOptions options{
        .stop = stop,
        .expansion = usual_expansion(graph),
        .eligible = eligible.count < graph.linked_count() ? eligible.nodes : nullptr,
        .clusters = clusters.start_walks ? &clusters : nullptr};
    if (!eligible.has_bits())
      options.test = [selection = eligible.selection](Node node) {
        return selection->contains(node);
      };
    return options;
  }
};

}  // namespace deltaemg
