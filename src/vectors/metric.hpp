// What follows from a metric. Outside this folder, code asks these and names no metric.
#pragma once

#include <array>
#include <cstddef>

#include "deltaemg/options.hpp"

namespace deltaemg {

struct MetricTraits {
  /// Only a vector's direction counts, so the points lie on a sphere, and none may be zero.
  bool by_angle = false;
  /// A distance may be negative, and has no relative error. A vector's place as a query is not its
  /// place as a stored point.
  bool by_product = false;
};

/// In the order of Metric.
inline constexpr std::array<MetricTraits, 3> kMetricTraits{
    {{}, {.by_angle = true}, {.by_product = true}}};

inline constexpr const MetricTraits& traits_of(Metric metric) {
  return kMetricTraits[static_cast<std::size_t>(metric)];
}

}  // namespace deltaemg
