// Kernels on float vectors.
#pragma once

#include "base/half.hpp"
#include "kernels/generic/lanes.hpp"

namespace deltaemg {
namespace {

/// The sum of `term(a[i], b[i])`, in double precision.
template <class Term>
double sum_terms(const float* a, const float* b, std::size_t dim, Term term) {
  constexpr std::size_t kStep = kLanes / 2;
  Doubles first{};
  Doubles second{};
  std::size_t i = 0;
  for (; i + 2 * kStep <= dim; i += 2 * kStep) {
    first += term(load_widened(a + i), load_widened(b + i));
    second += term(load_widened(a + i + kStep), load_widened(b + i + kStep));
  }
  double total = sum(first + second);
  for (; i < dim; ++i) total += term(double{a[i]}, double{b[i]});
  return total;
}

inline double dot(const float* a, const float* b, std::size_t dim) {
  return sum_terms(a, b, dim, [](auto x, auto y) { return x * y; });
}

inline double squared_distance(const float* a, double a_factor, const float* b, double b_factor,
                               std::size_t dim) {
  return sum_terms(a, b, dim, [=](auto x, auto y) {
    const auto difference = x * a_factor - y * b_factor;
    return difference * difference;
  });
}

template <bool ByDifference>
Comparison compare_by(const float* a, const float* b, std::size_t dim, const float* upcoming) {
  constexpr std::size_t kLine = 16;
  constexpr std::size_t kStep = kLanes / 2;
  const auto add = [](auto* sums, auto x, auto y) {
    sums[0] += ByDifference ? (x - y) * (x - y) : x * y;
    if constexpr (!ByDifference) sums[1] += y * y;
  };
  Doubles first[2] = {};
  Doubles second[2] = {};
  std::size_t i = 0;
  for (; i + kLine <= dim; i += kLine) {
    __builtin_prefetch(upcoming + i, 0, 2);
    for (std::size_t at = 0; at < kLine; at += 2 * kStep) {
      add(first, load_widened(a + i + at), load_widened(b + i + at));
      add(second, load_widened(a + i + at + kStep), load_widened(b + i + at + kStep));
    }
  }
  __builtin_prefetch(upcoming + dim - 1, 0, 2);
  double sums[2] = {sum(first[0] + second[0]), sum(first[1] + second[1])};
  for (; i < dim; ++i) add(sums, double{a[i]}, double{b[i]});
  return {sums[0], sums[1]};
}

inline Comparison compare(const float* a, const float* b, std::size_t dim, bool by_difference,
                          const float* upcoming) {
  return by_difference ? compare_by<true>(a, b, dim, upcoming)
                       : compare_by<false>(a, b, dim, upcoming);
}

inline float rough_dot(const float* a, const float* b, std::size_t dim, const float* upcoming) {
  constexpr std::size_t kLine = 16;
  Floats sums[4] = {};
  std::size_t i = 0;
  for (; i + 4 * kLanes <= dim; i += 4 * kLanes) {
    for (std::size_t at = i; at < i + 4 * kLanes; at += kLine)
      __builtin_prefetch(upcoming + at, 0, 2);
    for (std::size_t v = 0; v < 4; ++v)
      sums[v] =
          multiply_add(load<Floats>(a + i + v * kLanes), load<Floats>(b + i + v * kLanes), sums[v]);
  }
  float total = sum(sums[0] + sums[1] + sums[2] + sums[3]);
  for (; i < dim; ++i) total += a[i] * b[i];
  return total;
}

inline void embed(const float* in, double factor, const float* centre, double scale,
                  std::size_t dim, float* out) {
  // The scale is a power of two. So where nothing can overflow, floats give the same result.
  if (factor == 1 && scale >= 1 && scale <= 0x1p100) {
    const auto times = static_cast<float>(scale);
    for (std::size_t i = 0; i < dim; ++i) out[i] = (in[i] - centre[i]) * times;
    return;
  }
  for (std::size_t i = 0; i < dim; ++i) {
    out[i] = static_cast<float>((in[i] * factor - centre[i]) * scale);
  }
}

inline void widen_bytes(const std::int8_t* in, float offset, std::size_t dim, float* out) {
  for (std::size_t i = 0; i < dim; ++i) out[i] = static_cast<float>(in[i]) + offset;
}

inline void widen_halves(const std::uint16_t* in, std::size_t dim, float* out) {
  for (std::size_t i = 0; i < dim; ++i) out[i] = half_to_float(in[i]);
}

inline std::int32_t narrow_exactly(const float* in, std::int32_t offset, std::size_t dim,
                                   std::int16_t* codes) {
  Ints squares{};
  Ints misfits{};
  const auto narrow = [&](Floats values) {
    const Ints code =
        as<Ints>((as<Words>(values + kRounder) - static_cast<std::uint32_t>(offset)) << 24) >> 24;
    misfits |= __builtin_convertvector(code + offset, Floats) != values;
    squares += multiply_pairs(as<Shorts>(code), as<Shorts>(code & 0xffff));
    return __builtin_convertvector(code, HalfShorts);
  };
  std::size_t i = 0;
  for (; i + kLanes <= dim; i += kLanes) store(codes + i, narrow(load<Floats>(in + i)));
  if (i < dim) {
    Floats rest = splat(static_cast<float>(offset));
    __builtin_memcpy(&rest, in + i, (dim - i) * sizeof(float));
    const HalfShorts last = narrow(rest);
    __builtin_memcpy(codes + i, &last, (dim - i) * sizeof(std::int16_t));
  }
  return sum(misfits) == 0 ? sum(squares) : -1;
}

template <std::size_t Rows>
void multiply_strip(const float* a, const float* b, std::size_t inner, std::size_t columns,
                    float* out) {
  Floats sums[Rows][2] = {};
  for (std::size_t i = 0; i < inner; ++i) {
    const auto left = load<Floats>(b + i * columns);
    const auto right = load<Floats>(b + i * columns + kLanes);
    for (std::size_t row = 0; row < Rows; ++row) {
      const Floats value = splat(a[row * inner + i]);
      sums[row][0] = multiply_add(value, left, sums[row][0]);
      sums[row][1] = multiply_add(value, right, sums[row][1]);
    }
  }
  for (std::size_t row = 0; row < Rows; ++row) {
    store(out + row * columns, sums[row][0]);
    store(out + row * columns + kLanes, sums[row][1]);
  }
}

inline void multiply(const float* a, const float* b, std::size_t rows, std::size_t inner,
                     std::size_t columns, float* out) {
  constexpr std::size_t kRows = kBytes == 64 ? 8 : 4;  // What the registers hold.
  for (std::size_t column = 0; column < columns; column += 2 * kLanes) {
    std::size_t row = 0;
    for (; row + kRows <= rows; row += kRows) {
      multiply_strip<kRows>(a + row * inner, b + column, inner, columns,
                            out + row * columns + column);
    }
    for (; row < rows; ++row) {
      multiply_strip<1>(a + row * inner, b + column, inner, columns, out + row * columns + column);
    }
  }
}

inline Selected select_between(const float* squares, std::size_t count, float low, float high,
                               std::uint32_t* positions) {
  Floats next = splat(kInfinity);
  std::size_t found = 0;
  for (std::size_t first = 0; first < count; first += kBatch) {
    std::uint32_t inside = 0;
    for (std::size_t i = 0; i < kBatch; i += kLanes) {
      const auto square = load<Floats>(squares + first + i);
      inside |= (less_mask(square, splat(high)) & ~less_mask(square, splat(low))) << i;
      next = square >= high ? min(square, next) : next;
    }
    for (; inside != 0; inside &= inside - 1) {
      positions[found++] = static_cast<std::uint32_t>(first) + __builtin_ctz(inside);
    }
  }
  return {found, reduce(next, [](Floats a, Floats b) { return min(a, b); })[0]};
}

/// By bisection. It counts without a branch, where a selection would mispredict every other one.
inline float find_cut(const float* squares, std::size_t count, std::size_t fewest,
                      std::size_t most) {
  const std::size_t whole = count / kLanes * kLanes;
  Floats rest = splat(kInfinity);
  for (std::size_t i = whole; i < count; ++i) rest[i - whole] = squares[i];
  const auto for_each = [&](auto take) {
    for (std::size_t i = 0; i < whole; i += kLanes) take(load<Floats>(squares + i));
    take(rest);
  };
  const auto count_up_to = [&](float cut) {
    Ints counts{};
    for_each([&](Floats square) { counts -= square <= cut; });
    return static_cast<std::size_t>(sum(counts));
  };
  Floats least = splat(kInfinity);
  Floats largest = splat(-kInfinity);
  for_each([&](Floats square) {
    least = min(square, least);
    largest = square < kInfinity ? max(square, largest) : largest;
  });
  float low = reduce(least, [](Floats a, Floats b) { return min(a, b); })[0];
  float high = reduce(largest, [](Floats a, Floats b) { return max(a, b); })[0];
  if (count <= most || !(low < high)) return high;
  if (count_up_to(low) >= fewest) return low;
  for (float cut = low / 2 + high / 2; low < cut && cut < high; cut = low / 2 + high / 2) {
    const std::size_t below = count_up_to(cut);
    if (below >= fewest && below <= most) return cut;
    (below < fewest ? low : high) = cut;
  }
  return high;
}

inline void count_smaller(const float* squares, std::size_t count, std::int32_t* out) {
  for (std::size_t first = 0; first < count; first += 2 * kLanes) {
    const Floats own[2] = {load<Floats>(squares + first), load<Floats>(squares + first + kLanes)};
    Ints counts[2] = {};
    for (std::size_t i = 0; i < count; ++i) {
      for (std::size_t v = 0; v < 2; ++v) counts[v] -= squares[i] < own[v];
    }
    store(out + first, counts[0]);
    store(out + first + kLanes, counts[1]);
  }
}

inline std::size_t drop_and_find_nearest(float* squares, const std::uint32_t* nodes,
                                         std::size_t count, std::uint32_t drop) {
  Floats nearest = splat(kInfinity);
  Ints where{};
  Ints positions = kLaneNumbers;
  for (std::size_t i = 0; i < count; i += kLanes, positions += static_cast<int>(kLanes)) {
    const Floats square =
        load<Words>(nodes + i) == drop ? splat(kInfinity) : load<Floats>(squares + i);
    store(squares + i, square);
    where = square < nearest ? positions : where;
    nearest = min(square, nearest);
  }
  const auto smaller = [](auto a, auto b) { return min(a, b); };
  where = nearest == reduce(nearest, smaller) ? where : positions;
  return static_cast<std::size_t>(reduce(where, smaller)[0]);
}

}  // namespace
}  // namespace deltaemg
