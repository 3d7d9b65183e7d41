// The grid on which a search's threshold is fitted.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "vectors/node.hpp"

namespace deltaemg {

/// One of kThresholds values from 1/2 to 8. kThresholds itself stands for a scan.
using ThresholdIndex = std::uint16_t;
inline constexpr ThresholdIndex kThresholds = 2048;

// The bits of a float rise about as its logarithm does, so the grid takes even steps in those bits:
// 512 for each doubling.
inline constexpr auto kLowestThresholdBits = std::bit_cast<std::int32_t>(0.5F);
inline constexpr int kThresholdShift = 14;

/// Infinite for kThresholds.
inline float threshold_at(ThresholdIndex index) {
  if (index >= kThresholds) return kInfinity;
  return std::bit_cast<float>(kLowestThresholdBits + (index << kThresholdShift));
}

/// The first threshold that is above `score`.
inline ThresholdIndex threshold_above(float score) {
  const std::int32_t bits = std::max(std::bit_cast<std::int32_t>(score), 0);
  const std::int32_t index = ((bits - kLowestThresholdBits) >> kThresholdShift) + 1;
  return static_cast<ThresholdIndex>(std::min(std::max(index, 0), std::int32_t{kThresholds}));
}

/// The first that is not below it: the inverse of `threshold_at`.
inline ThresholdIndex index_of_threshold(float threshold) {
  return threshold_above(std::bit_cast<float>(std::bit_cast<std::int32_t>(threshold) - 1));
}

/// The ways of searching whose recall is calibrated. Each has one knob, on this grid.
enum class Method : std::uint32_t {
  walk,
  clusters,
  /// A scan with narrow bounds, for where each member that it measures costs a read. It makes up in
  /// more clusters for the neighbours that its bounds lose.
  sparing,
};
inline constexpr std::array kMethods{Method::walk, Method::clusters, Method::sparing};

/// A scan of the clusters takes this share of them: from 1/2744 at the lowest threshold to all
/// at 7.
inline float share_at(float threshold) { return threshold * threshold * threshold / 343; }

/// The lowest threshold whose share is above that.
inline ThresholdIndex threshold_for_share(float share) {
  return threshold_above(7.0001F * std::cbrt(share));
}

/// What searches from that threshold on cost more than those below it, in expansions.
struct AddedCost {
  ThresholdIndex threshold;
  float cost;
};

}  // namespace deltaemg
