// Kernels on SQ8 codes: vectors in 8 bits a coordinate.
#pragma once

#include "kernels/generic/lanes.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kShortLanes = kBytes / 2;

inline float max_abs(const float* values, std::size_t dim) {
  Floats largest[2] = {};
  for (std::size_t i = 0; i < dim; i += 2 * kLanes) {
    largest[0] = max(largest[0], abs(load<Floats>(values + i)));
    largest[1] = max(largest[1], abs(load<Floats>(values + i + kLanes)));
  }
  return reduce(max(largest[0], largest[1]), [](Floats a, Floats b) { return max(a, b); })[0];
}

inline Rounding round(const float* values, float inverse_step, std::size_t dim,
                      std::int16_t* codes) {
  Floats errors{};
  for (std::size_t i = 0; i < dim; i += kLanes) {
    const Floats steps = load<Floats>(values + i) * inverse_step;
    const Floats shifted = steps + kRounder;
    const Floats error = steps - (shifted - kRounder);
    errors = multiply_add(error, error, errors);
    store(codes + i, __builtin_convertvector(as<Ints>(shifted), HalfShorts));
  }
  // Two squares fit 31 bits; their halves are summed apart, to stay exact.
  Ints high{};
  Ints low{};
  for (std::size_t i = 0; i < dim; i += kShortLanes) {
    const Ints squares = multiply_pairs(load<Shorts>(codes + i), load<Shorts>(codes + i));
    high += squares >> 16;
    low += squares & 0xffff;
  }
  return {65536.0 * sum(high) + sum(low), sum(errors)};
}

inline std::int32_t widen_sq8(const std::int8_t* code, std::size_t dim, std::int16_t* codes) {
  Ints squares{};
  for (std::size_t i = 0; i < dim; i += kShortLanes) {
    const Shorts values = load_widened(code + i);
    store(codes + i, values);
    squares += multiply_pairs(values, values);
  }
  return sum(squares);
}

/// Adds lanes that differ in that bit: of `a` into the lanes without it, of `b` into those with it.
template <std::size_t Bit>
Ints merge(Ints a, Ints b) {
  const auto upper = (kLaneNumbers & static_cast<int>(Bit)) != 0;
  return (upper ? b : a) + exchange<Bit>(upper ? a : b);
}

/// Adds up each of four vectors; the sums are the first four lanes.
inline Ints sum_each(const Ints* four) {
  const Ints mixed = merge<2>(merge<1>(four[0], four[1]), merge<1>(four[2], four[3]));
  return reduce<4>(mixed, [](Ints a, Ints b) { return a + b; });
}

using FourInts [[gnu::vector_size(16)]] = std::int32_t;
using FourFloats [[gnu::vector_size(16)]] = float;
using FourDoubles [[gnu::vector_size(32)]] = double;

/// Four codes share the query's loads and the sums' reduction, while the next four are fetched.
/// `AddPairs` is `add_pairs`, or one instruction that does the same.
template <auto AddPairs, bool Lossless, class Count>
Sq8Errors measure_sq8(const Sq8Query& query, const RowTable& table, const std::uint32_t* nodes,
                      Count count, float* out) {
  const std::size_t dim = query.dim;
  const std::size_t bytes = dim + (Lossless ? 0 : sizeof(Sq8Scale));
  const auto code = [&](std::size_t i) {
    const std::size_t node = nodes[i < count ? i : count - 1];
    return reinterpret_cast<const std::int8_t*>(table.chunks[node >> table.shift] +
                                                (node & table.mask) * table.stride);
  };
  const std::int8_t* upcoming[4] = {code(0), code(1), code(2), code(3)};
  const double base = query.by_product ? query.base : query.squared_norm;
  const double norm_weight = query.by_product ? 0 : 1;
  FourFloats largest{};
  FourInts any_coarse{};
  for (std::size_t first = 0; first < count; first += 4) {
    const std::int8_t* rows[4];
    for (std::size_t row = 0; row < 4; ++row) {
      rows[row] = upcoming[row];
      upcoming[row] = code(first + 4 + row);
    }
    Ints products[4] = {};
    Ints squares[4] = {};
    const auto accumulate = [&](auto width) {
      const auto add = [&](std::size_t from, std::size_t length) {
        for (std::size_t at = from; at < from + length; at += kShortLanes) {
          const auto codes = load<Shorts>(query.codes + at);
          for (std::size_t row = 0; row < width.value; ++row) {
            const Shorts values = load_widened(rows[row] + at);
            products[row] = AddPairs(products[row], values, codes);
            if constexpr (Lossless) squares[row] = AddPairs(squares[row], values, values);
          }
        }
      };
      const auto fetch = [&](std::size_t at) {
        for (std::size_t row = 0; row < 4 && width.value == 4; ++row)
          __builtin_prefetch(upcoming[row] + at);
      };
      std::size_t at = 0;
      for (; at + 64 <= dim; at += 64) {
        fetch(at);
        add(at, 64);
      }
      if (at < bytes) fetch(at);
      if (at < dim) add(at, kPadding);
    };
    first + 1 == count ? accumulate(std::integral_constant<std::size_t, 1>{})
                       : accumulate(std::integral_constant<std::size_t, 4>{});

    // A last group is filled up with the last row, and a lone row's products are the first lane's.
    const Ints dots = sum_each(products);
    FourFloats steps = FourFloats{} + 1;
    FourFloats errors{};
    FourInts norms{};
    if constexpr (Lossless) {
      const Ints sums = sum_each(squares);
      norms = load<FourInts>(&sums);
    } else {
      const auto scale = [&](std::size_t row) { return load<Sq8Scale>(rows[row] + dim); };
      const Sq8Scale s[4] = {scale(0), scale(1), scale(2), scale(3)};
      steps = FourFloats{s[0].step, s[1].step, s[2].step, s[3].step};
      errors = FourFloats{s[0].error, s[1].error, s[2].error, s[3].error};
      norms =
          FourInts{s[0].squared_codes, s[1].squared_codes, s[2].squared_codes, s[3].squared_codes};
    }
    const FourDoubles step = __builtin_convertvector(steps, FourDoubles);
    const FourFloats distances = __builtin_convertvector(
        base +
            step * (norm_weight * step * __builtin_convertvector(norms, FourDoubles) -
                    2 * query.step * __builtin_convertvector(load<FourInts>(&dots), FourDoubles)),
        FourFloats);
    const FourFloats doubts = query.trust * (query.error + errors);
    const FourInts usable = distances >= doubts * doubts;
    const FourFloats results = usable ? distances : FourFloats{} - 1;
    largest = max(largest, errors);
    if (first + 4 <= count) {
      store(out + first, results);
      any_coarse |= ~usable;
      continue;
    }
    for (std::size_t row = 0; first + row < count; ++row) {
      out[first + row] = results[row];
      any_coarse[0] |= ~usable[row];
    }
  }
  return {max(max(largest[0], largest[1]), max(largest[2], largest[3])),
          (any_coarse[0] | any_coarse[1] | any_coarse[2] | any_coarse[3]) != 0};
}

inline Sq8Errors sq8_distances(const Sq8Query& query, const RowTable& table,
                               const std::uint32_t* nodes, std::size_t count, float* out) {
  const auto measure = [&](auto many) {
    return query.lossless ? measure_sq8<add_pairs, true>(query, table, nodes, many, out)
                          : measure_sq8<add_pairs, false>(query, table, nodes, many, out);
  };
  if (count == 0) return {};
  // A constant count spares a walk's single measures the work for four.
  return count == 1 ? measure(std::integral_constant<std::size_t, 1>{}) : measure(count);
}

inline void test_tiles(const std::byte* tiles, std::size_t count, std::size_t dim,
                       const std::int16_t* query, float factor, float limit, std::uint16_t* masks) {
  constexpr std::size_t kVectors = kTileRows / kLanes;
  for (std::size_t tile = 0; tile < count; ++tile, tiles += kTileRows * (sizeof(float) + dim)) {
    const auto* codes = reinterpret_cast<const std::int8_t*>(tiles + kTileRows * sizeof(float));
    Ints products[kVectors] = {};
    for (std::size_t first = 0; first < dim; first += 4) {
      __builtin_prefetch(codes + first * kTileRows + 2048);
      for (std::size_t i = first; i < first + 4; i += 2) {
        const auto pair = as<Shorts>(Ints{} + load<std::int32_t>(query + i));
        for (std::size_t v = 0; v < kVectors; ++v) {
          products[v] +=
              multiply_pairs(load_widened(codes + i * kTileRows + v * kShortLanes), pair);
        }
      }
    }
    std::uint32_t beyond = 0;
    for (std::size_t v = 0; v < kVectors; ++v) {
      const Floats values = multiply_add(__builtin_convertvector(products[v], Floats),
                                         splat(factor), load<Floats>(tiles + v * kBytes));
      beyond |= less_mask(splat(limit), values) << v * kLanes;
    }
    masks[tile] = static_cast<std::uint16_t>(~beyond);
  }
}

}  // namespace
}  // namespace deltaemg
