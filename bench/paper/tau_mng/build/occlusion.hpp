// τ-MG's pruning rule (Peng et al., 2023), in place of the library's.
#pragma once

#include <cmath>

namespace deltaemg {

/// In the units of the Space.
inline float tau = 0;

/// Above 0 where d(x,v) < d(u,v) − 3τ, so that a build with δ = 0 applies the rule.
inline float occlusion_depth(float ux, float uv, float xv_squared) {
  const float xv = std::sqrt(xv_squared) + 3 * tau;
  return (uv * uv - xv * xv) / (2 * uv * ux);
}

}  // namespace deltaemg
