// Queries whose neighbours lie far out miss the most, so a search goes deeper for them.
#pragma once

#include <algorithm>

namespace deltaemg {

/// A factor that rises from 1 as the k-th squared distance goes from `from` to `to`.
struct Ramp {
  [[nodiscard]] float at(float kth) const { return 1 + slope * (std::clamp(kth, from, to) - from); }
  [[nodiscard]] float most() const { return at(to); }

  float from = 0;
  float to = 0;
  float slope = 0;
};

}  // namespace deltaemg
