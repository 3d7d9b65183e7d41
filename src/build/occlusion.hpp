// The paper's one pruning rule.
#pragma once

namespace deltaemg {

/// Whether x occludes the edge u→v (Definition 9), given d(u,x), d(u,v) and d²(x,v).
template <class Real>
constexpr bool occludes(Real ux, Real uv, Real xv_squared, Real delta) {
  return (ux < uv) & (xv_squared + 2 * delta * uv * ux < uv * uv);
}

/// The same rule solved for δ: a nearer x occludes u→v at every δ below this.
template <class Real>
constexpr Real occlusion_depth(Real ux, Real uv, Real xv_squared) {
  return (uv * uv - xv_squared) / (2 * uv * ux);
}

}  // namespace deltaemg
