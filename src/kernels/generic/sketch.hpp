// Kernels on 8-bit copies of vectors.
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

inline std::int32_t widen_sketch(const std::int8_t* sketch, std::size_t dim, std::int16_t* codes) {
  Ints squares{};
  for (std::size_t i = 0; i < dim; i += kShortLanes) {
    const Shorts values = load_widened(sketch + i);
    store(codes + i, values);
    squares += multiply_pairs(values, values);
  }
  return sum(squares);
}

inline bool sketch_distances(const SketchQuery& query, const std::byte* blocks, std::size_t stride,
                             const std::uint32_t* nodes, std::size_t count, float* out) {
  const std::size_t dim = query.dim;
  const std::size_t last_byte = dim - 1 + (query.lossless ? 0 : sizeof(SketchScale));
  const auto sketch = [&](std::size_t i) {
    return reinterpret_cast<const std::int8_t*>(blocks + nodes[i] * stride);
  };
  // About a kilobyte is always on its way from memory.
  const std::size_t ahead = dim <= 128 ? 8 : dim <= 256 ? 4 : 2;
  for (std::size_t i = 1; i < ahead && i < count; ++i) {
    for (std::size_t at = 0; at <= last_byte; at += 64) __builtin_prefetch(sketch(i) + at, 0, 2);
  }

  bool any_coarse = false;
  for (std::size_t i = 0; i < count; ++i) {
    const std::int8_t* codes = sketch(i);
    const std::int8_t* upcoming = sketch(i + ahead < count ? i + ahead : i);
    Ints products{};
    Ints squares{};
    const auto accumulate = [&](std::size_t from, std::size_t length) {
      for (std::size_t at = 0; at < length; at += kShortLanes) {
        const Shorts values = load_widened(codes + from + at);
        products += multiply_pairs(values, load<Shorts>(query.codes + from + at));
        squares += multiply_pairs(values, values);
      }
    };
    std::size_t at = 0;
    for (; at + 64 <= dim; at += 64) {
      __builtin_prefetch(upcoming + at, 0, 2);
      accumulate(at, 64);
    }
    if (at <= last_byte) __builtin_prefetch(upcoming + at, 0, 2);
    if (at < dim) accumulate(at, kPadding);

    // One reduction serves both: products in the even lanes, squares in the odd ones.
    const auto odd = (kLaneNumbers & 1) != 0;
    const Ints mixed = (odd ? squares : products) + exchange<1>(odd ? products : squares);
    const Ints totals = reduce<2>(mixed, [](Ints a, Ints b) { return a + b; });

    const auto scale = query.lossless ? SketchScale{1, 0} : load<SketchScale>(codes + dim);
    const double step = scale.step;
    const auto distance = static_cast<float>(
        query.squared_norm + step * (step * totals[1] - 2 * query.step * totals[0]));
    const float doubt = query.trust * (query.error + scale.error);
    const bool usable = distance >= doubt * doubt;
    out[i] = usable ? distance : -1;
    any_coarse |= !usable;
  }
  return any_coarse;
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
          products[v] += multiply_pairs(load_widened(codes + i * kTileRows + v * kShortLanes), pair);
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
