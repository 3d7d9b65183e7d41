// The paper's one pruning rule.
#pragma once

namespace deltaemg {

/// Whether x occludes the edge u→v (Definition 9), given d(u,x), d(u,v) and d²(x,v).
template <class Real>
constexpr bool occludes(Real ux, Real uv, Real xv_squared, Real delta) {
  return (ux < uv) & (xv_squared + 2 * delta * uv * ux < uv * uv);
}

}  // namespace deltaemg
