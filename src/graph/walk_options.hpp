// What a walk looks for, and when it stops.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <span>

#include "base/bitmap.hpp"
#include "vectors/node.hpp"
#include "vectors/ramp.hpp"

namespace deltaemg {

struct Clusters;

/// A walk stops when its nearest candidate lies beyond a *limit*. Squared, that is
///   threshold · ramp(kth) · max(kth, floor) / (1 + decay · √expansions),
/// where kth is the k-th squared distance so far.
/// Algorithm 1 has threshold 1, with the beam as k. Algorithm 3 has threshold α².
struct StopCondition {
  std::size_t k = 1;
  float threshold = 1;
  float decay = 0;  ///< It ends long walks sooner, since they seldom find more.
  float floor = 0;  ///< The squared radius of a search by radius.
  /// After so many expansions, the walk gives up.
  std::size_t budget = std::numeric_limits<std::size_t>::max();
  /// After so many, it gives up if it has yet to find k nodes.
  std::size_t patience = std::numeric_limits<std::size_t>::max();
  Ramp ramp{};

  /// The formula's divisor.
  [[nodiscard]] float weight(std::size_t expansions) const {
    return 1 + decay * std::sqrt(static_cast<float>(static_cast<std::int64_t>(expansions)));
  }
};

/// How a walk learns the distances of a node's neighbours.
enum class Expansion : std::uint8_t {
  sq8,      ///< It measures each (Algorithms 1 and 3).
  eager,    ///< It estimates them by RaBitQ, and measures a node as it expands it.
  probing,  ///< It estimates them, and measures one when progress stalls (Algorithm 5).
};

struct WalkOptions {
  StopCondition stop;
  Expansion expansion = Expansion::sq8;
  /// The nodes that count as results; null for all. The others are still walked through.
  const Bitmap* eligible = nullptr;
  /// Where there is one, those must pass it too. It is put only to nodes that are near enough.
  std::function<bool(Node)> test{};
  /// Nodes to treat as absent.
  std::span<const Node> hidden{};
  /// Where not null, it starts among the members of the nearest clusters, not at entry points.
  const Clusters* clusters = nullptr;
};

}  // namespace deltaemg
