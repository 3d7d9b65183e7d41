// Turns the accuracy that a user asks for into the cheapest search that delivers it.
#pragma once

#include <cmath>
#include <cstddef>
#include <optional>

#include "clusters/cluster_order.hpp"
#include "search/corpus.hpp"

namespace deltaemg {

/// A radius or a filter stops by at least this rank: the first few distances vary too much.
inline constexpr std::size_t kSteadyRank = 10;

/// What belongs in an answer.
struct Wanted {
  /// The radius as a distance in the Space, for a query of that norm; 0 where there is a k.
  [[nodiscard]] double reach(const Space& space, double query_norm) const {
    // Widened, since a distance that rounds to the radius as a float is within it.
    return k > 0 ? 0 : space.from_metric(radius + std::abs(radius) * 1e-7, query_norm);
  }

  [[nodiscard]] float squared_reach(const Space& space, double query_norm) const {
    const double distance = reach(space, query_norm);
    return static_cast<float>(distance * distance);
  }

  /// How many ids to return; 0 for all within `radius`, which is in the metric's units.
  std::size_t k = 0;
  double radius = 0;
};

/// A search that would deliver the accuracy.
struct SearchEstimate {
  StopCondition stop;
  double cost;  ///< On average, in expansions. Infinite where no such search would.
  /// Where this is given, the search is such a scan of the clusters.
  std::optional<ScanDepth> depth{};
  bool walks_first = false;  ///< Whether that starts from what the walk has found.
};

struct Plan {
  Wanted wanted;
  /// The walk to take first, if any. Where it finds too few nodes, the proven scan follows.
  std::optional<WalkOptions> walk{};
  /// Whether a walk that runs out of budget is followed up, or its answer stands.
  bool hands_over = true;
  /// Whether all clusters are then scanned, or else the proven scan follows.
  bool hands_to_clusters = false;
  /// The scan of the clusters that follows in any case, and the rank to search for in either.
  std::optional<ScanDepth> depth{};
  std::size_t rank = 0;
  /// Whether the proven scan follows in any case, and the relative error that it may leave.
  bool proves = false;
  double epsilon = 0;
};

/// The options must be valid. `calibrated` is for the options that name a calibrated accuracy.
Plan make_plan(const Corpus& corpus, const Eligible& eligible, const SearchOptions& options,
               const Wanted& wanted, const std::optional<SearchEstimate>& calibrated);

}  // namespace deltaemg
