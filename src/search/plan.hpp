// Turns the accuracy that a user asks for into the cheapest search that delivers it.
#pragma once

#include <cstddef>
#include <optional>

#include "search/calibration.hpp"
#include "search/corpus.hpp"

namespace deltaemg {

struct Plan {
  /// How many ids to return; 0 for all within `radius`, which is in the metric's units.
  std::size_t k = 0;
  double radius = 0;
  /// The walk to take first, if any. Where it gives up or finds too few nodes, a scan follows.
  std::optional<WalkOptions> walk;
  /// Whether a scan follows in any case, and the relative error that it may leave.
  bool proves = false;
  double epsilon = 0;
};

/// The options must be valid.
Plan make_plan(const Corpus& corpus, const Calibration& calibration, const Eligible& eligible,
               const SearchOptions& options, std::optional<double> radius);

}  // namespace deltaemg
