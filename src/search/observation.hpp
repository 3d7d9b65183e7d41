// What an answer tells about its query at no cost. The audit judges each query by these.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

namespace deltaemg {

inline constexpr std::size_t kFeatures = 4;
using Features = std::array<float, kFeatures>;
inline constexpr std::size_t kFarther = 2;

/// All are distances in the Space: from the query to the centre, to its nearest node, and to a
/// farther one of fixed rank. A search by radius gives that radius for the nearest.
inline Features features_of(double to_centre, double nearest, double farther) {
  return {static_cast<float>(to_centre), static_cast<float>(nearest), static_cast<float>(farther),
          static_cast<float>(nearest < farther ? nearest / farther : 1)};
}

struct Observation {
  std::uint64_t fingerprint = 0;       ///< The same when the same search comes again.
  std::optional<Features> features{};  ///< A proven scan by radius gives none.
  float cost = 0;                      ///< Of the answer, in expansions.
  bool is_deep = false;                ///< Whether the deep search or the proven scan gave it.
  bool scanned = false;                ///< As in Stats.
  bool partitioned = false;
};

}  // namespace deltaemg
