// AVX2 with AVX-VNNI, as in Alder Lake.
#if defined(__x86_64__)
#include "kernels/avx2.hpp"
#include "kernels/generic/panels.hpp"

namespace deltaemg {
namespace {

Ints dot_quads(Ints sums, Bytes a, Bytes b) {
  return as<Ints>(_mm256_dpbusd_avx_epi32(as<__m256i>(sums), as<__m256i>(a), as<__m256i>(b)));
}

Ints dot_pairs(Ints sums, Shorts a, Shorts b) {
  return as<Ints>(_mm256_dpwssd_avx_epi32(as<__m256i>(sums), as<__m256i>(a), as<__m256i>(b)));
}

}  // namespace

// SQ8 keeps the base kernel: at this width, its four sums are too few to hide a fused step's delay.
Kernels avx2_vnni_kernels() {
  Kernels set = kAvx2Kernels;
  set.sq6_distances = panel_distances<Ints, dot_quads>;
  set.sq16_distances = panel_distances<Ints, add_as_pairs<dot_pairs>>;
  return set;
}

}  // namespace deltaemg
#endif
