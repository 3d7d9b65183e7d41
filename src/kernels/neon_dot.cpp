// NEON with the dot product of Armv8.2.
#if defined(__aarch64__)
#include "kernels/neon.hpp"
// The family comes first, because it sets the width.
#include "kernels/generic/panels.hpp"

namespace deltaemg {
namespace {

// The instruction takes both as signed, which `a` is small enough for. Every lane of `b` is the
// same, so naming one spares the broadcast.
Ints dot_quads(Ints sums, Bytes a, Bytes b) {
  const auto quad = as<int8x8_t>(std::uint64_t{as<Words>(b)[0]});
  return as<Ints>(vdotq_lane_s32(as<int32x4_t>(sums), as<int8x16_t>(a), quad, 0));
}

}  // namespace

Kernels neon_dot_kernels() {
  Kernels set = kNeonKernels;
  set.sq6_distances = panel_distances<Ints, dot_quads>;
  return set;
}

}  // namespace deltaemg
#endif
