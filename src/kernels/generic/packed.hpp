// The kernel of multi-bit RaBitQ codes. kernels.hpp describes their layout.
#pragma once

#include "kernels/generic/lanes.hpp"

namespace deltaemg {
namespace {

/// Appends the field's products to those of the higher bits, and moves both pointers past it.
template <std::size_t Width>
Ints add_field(Ints higher, const std::int8_t*& query, const std::byte*& code, std::size_t dim) {
  constexpr std::size_t kRuns = 8 / Width;
  constexpr std::uint8_t kMask = (1 << Width) - 1;
  const std::size_t bytes = dim / kRuns;
  const std::size_t run = (bytes + kPackedRun - 1) / kPackedRun * kPackedRun;
  Ints total = higher * (1 << Width);
  for (std::size_t at = 0; at < bytes; at += kBytes) {
    const auto packed = load<Counters>(code + at);
    Shorts sums{};
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kRuns; ++i) {
      sums = add_quads(sums, as<Bytes>(packed >> static_cast<int>(i * Width)) & kMask,
                       load<Bytes>(query + i * run + at));
    }
    total += total_of_quads(sums);
  }
  query += kRuns * run;
  code += bytes;
  return total;
}

inline void packed_products(const std::int8_t* query, std::size_t dim, std::size_t bits,
                            const std::byte* const* codes, std::size_t count, std::int32_t* out) {
  // A burst of prefetches would be dropped, so each row asks for one that is a few rows on.
  constexpr std::size_t kAhead = 4;
  const auto fetch = [&](std::size_t row) {
    for (std::size_t at = 0; at <= dim * bits / 8 && row < count; at += 64)
      __builtin_prefetch(codes[row] + at);
    asm volatile("");  // GCC drops a call to a function that only prefetches.
  };
  for (std::size_t row = 0; row < kAhead; ++row) fetch(row);
  for (std::size_t row = 0; row < count; ++row) {
    fetch(row + kAhead);
    const std::int8_t* runs = query;
    const std::byte* code = codes[row];
    Ints total{};
    for (std::size_t left = bits; left >= 4; left -= 4)
      total = add_field<4>(total, runs, code, dim);
    if ((bits & 2) != 0) total = add_field<2>(total, runs, code, dim);
    if ((bits & 1) != 0) total = add_field<1>(total, runs, code, dim);
    out[row] = sum(total);
  }
}

}  // namespace
}  // namespace deltaemg
