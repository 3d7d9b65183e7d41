// Vector types of one register, and what the compiler's vector extensions can do with them.
//
// A family's header defines DELTAEMG_REGISTER_BYTES, includes this, and defines the primitives
// declared at the end. Its base set takes every kernel, from generic/table.hpp, and an extension
// compiles only those that it improves. Everything has internal linkage, and calls nothing from the
// standard library, so no wider instruction can leak into shared code.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kBytes = DELTAEMG_REGISTER_BYTES;
constexpr std::size_t kLanes = kBytes / 4;
constexpr float kInfinity = __builtin_inff();

using Bytes [[gnu::vector_size(kBytes)]] = std::uint8_t;
using Shorts [[gnu::vector_size(kBytes)]] = std::int16_t;
using Counters [[gnu::vector_size(kBytes)]] = std::uint16_t;
using Ints [[gnu::vector_size(kBytes)]] = std::int32_t;
using Words [[gnu::vector_size(kBytes)]] = std::uint32_t;
using Floats [[gnu::vector_size(kBytes)]] = float;
using Doubles [[gnu::vector_size(kBytes)]] = double;
using HalfShorts [[gnu::vector_size(kBytes / 2)]] = std::int16_t;

template <class Vector>
Vector load(const void* from) {
  Vector vector;
  __builtin_memcpy(&vector, from, sizeof vector);
  return vector;
}

template <class Vector>
void store(void* to, Vector vector) {
  __builtin_memcpy(to, &vector, sizeof vector);
}

template <class To, class From>
To as(From from) {
  return __builtin_bit_cast(To, from);
}

inline Floats splat(float value) { return value - Floats{}; }
inline Floats abs(Floats values) { return as<Floats>(as<Ints>(values) & 0x7fffffff); }

template <class Vector>
Vector min(Vector a, Vector b) {
  return a < b ? a : b;
}

template <class Vector>
Vector max(Vector a, Vector b) {
  return a > b ? a : b;
}

template <std::size_t... I>
constexpr Ints number_lanes(std::index_sequence<I...> /*lanes*/) {
  return Ints{static_cast<std::int32_t>(I)...};
}
constexpr Ints kLaneNumbers = number_lanes(std::make_index_sequence<kLanes>{});

/// +1 in the lanes whose number has that bit, -1 in the others.
inline Floats signs_by_bit(int bit) { return (kLaneNumbers & bit) != 0 ? splat(1) : splat(-1); }

template <std::size_t Keep, std::size_t Flip, class Vector, std::size_t... I>
Vector permute(Vector vector, std::index_sequence<I...> /*lanes*/) {
#ifdef __clang__
  return __builtin_shufflevector(vector, vector, ((I & Keep) ^ Flip)...);
#else
  return __builtin_shuffle(vector, Ints{static_cast<std::int32_t>((I & Keep) ^ Flip)...});
#endif
}

/// Lane i takes lane i ^ Distance.
template <std::size_t Distance, class Vector>
Vector exchange(Vector vector) {
  return permute<kLanes - 1, Distance>(vector, std::make_index_sequence<kLanes>{});
}

/// Each group of four lanes takes its lane number `Lane`.
template <std::size_t Lane>
Floats spread(Floats vector) {
  return permute<kLanes - 4, Lane>(vector, std::make_index_sequence<kLanes>{});
}

/// Combines the lanes whose numbers differ by a multiple of Distance, into each of them.
template <std::size_t Distance = 1, class Vector, class Combine>
Vector reduce(Vector vector, Combine combine) {
  if constexpr (Distance < kLanes) {
    return reduce<Distance * 2>(combine(vector, exchange<Distance>(vector)), combine);
  }
  return vector;
}

template <class Vector>
auto sum(Vector vector) {
  return reduce(vector, [](Vector a, Vector b) { return a + b; })[0];
}

inline double sum(Doubles vector) {
  double total = 0;
  for (std::size_t i = 0; i < kLanes / 2; ++i) total += vector[i];
  return total;
}

/// Adding this to a float below 2^22 leaves the nearest integer in its low bits.
constexpr float kRounder = 0x1.8p23F;

// The primitives of an instruction set.

/// a · b + c, fused or not.
inline Floats multiply_add(Floats a, Floats b, Floats c);
/// Lane i is a[2i] · b[2i] + a[2i + 1] · b[2i + 1].
inline Ints multiply_pairs(Shorts a, Shorts b);
/// Adds to sums 2i and 2i + 1 two each of the products a[4i + j] · b[4i + j], for a from 0 to 63
/// and signed b. The sums hold up to eight calls, where no product is beyond ±2,047.
inline Shorts add_quads(Shorts sums, Bytes a, Bytes b);
/// Lane i is sums[2i] + sums[2i + 1].
inline Ints total_of_quads(Shorts sums);
/// The low byte of each lane of four vectors, which must hold its value as a signed one.
inline Bytes narrow_to_bytes(const Ints* four);
inline Shorts load_widened(const std::int8_t* from);
inline Doubles load_widened(const float* from);
/// Within each 16 bytes, table[index], for indices below 16.
inline Bytes lookup(Bytes table, Bytes indices);
/// Adds up the 16-byte parts of each of four vectors, and stores the four sums of 8 counters.
inline void add_parts(const Counters* four, std::uint16_t* out);
/// Bit i is whether a[i] < b[i].
inline std::uint32_t less_mask(Floats a, Floats b);

inline Ints add_pairs(Ints sums, Shorts a, Shorts b) { return sums + multiply_pairs(a, b); }

}  // namespace
}  // namespace deltaemg
