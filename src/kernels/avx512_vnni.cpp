// AVX-512 with VNNI and VBMI, as in Ice Lake and Zen 4.
#if defined(__x86_64__)
#include "kernels/avx512.hpp"
#include "kernels/generic/panels.hpp"
#include "kernels/generic/rabitq.hpp"
#include "kernels/generic/sq8.hpp"

namespace deltaemg {
namespace {

Ints dot_quads(Ints sums, Bytes a, Bytes b) {
  return as<Ints>(_mm512_dpbusd_epi32(as<__m512i>(sums), as<__m512i>(a), as<__m512i>(b)));
}

Ints dot_pairs(Ints sums, Shorts a, Shorts b) {
  return as<Ints>(_mm512_dpwssd_epi32(as<__m512i>(sums), as<__m512i>(a), as<__m512i>(b)));
}

Sq8Errors fused_sq8_distances(const Sq8Query& query, const RowTable& table,
                              const std::uint32_t* nodes, std::size_t count, float* out) {
  // A lone sum would wait for each fused step, which takes longer than an addition.
  if (count <= 1) return kAvx512Kernels.sq8_distances(query, table, nodes, count, out);
  return query.lossless ? measure_sq8<dot_pairs, true>(query, table, nodes, count, out)
                        : measure_sq8<dot_pairs, false>(query, table, nodes, count, out);
}

/// A byte permute brings a slot's four bytes into its lane, and a dot product adds them up. That
/// takes two instructions where `Tally` takes three, and leaves nothing to sort out at the end.
struct PermutingTally {
  static Ints add_to(Ints sum, Bytes entries) {
    constexpr Ints kByteOfSlot = kLaneNumbers % 8 * 2 + kLaneNumbers / 8;
    constexpr Ints kInEachPart = kByteOfSlot * 0x01010101 + 0x30201000;
    const __m512i by_slot = _mm512_permutexvar_epi8(as<__m512i>(kInEachPart), as<__m512i>(entries));
    return dot_quads(sum, as<Bytes>(by_slot), Bytes{} + 1);
  }

  void add(Bytes low, Bytes high) {
    sums[0] = add_to(sums[0], low);
    sums[1] = add_to(sums[1], high);
  }

  void finish(float* out) const {
    store(out, __builtin_convertvector(sums[0], Floats));
    store(out + kLanes, __builtin_convertvector(sums[1], Floats));
  }

  Ints sums[2] = {};
};

}  // namespace

Kernels avx512_vnni_kernels() {
  Kernels set = kAvx512Kernels;
  set.sq8_distances = fused_sq8_distances;
  set.sq6_distances = panel_distances<Ints, dot_quads>;
  set.sq16_distances = panel_distances<Ints, add_as_pairs<dot_pairs>>;
  set.estimate = estimate<PermutingTally>;
  return set;
}

}  // namespace deltaemg
#endif
