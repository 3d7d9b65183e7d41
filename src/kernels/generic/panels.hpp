// Kernels on SQ6 and SQ16 codes: matrix products of small integers.
#pragma once

#include "kernels/generic/lanes.hpp"

namespace deltaemg {
namespace {

inline CodeScale encode_sq6(const float* point, const float* origin, std::size_t dim,
                            std::int8_t* codes) {
  const auto at = [&](std::size_t i) { return load<Floats>(point + i) - load<Floats>(origin + i); };
  Floats largest = splat(0x1p-60F);
  Floats squares{};
  for (std::size_t i = 0; i < dim; i += 2 * kLanes) {
    const Floats left = at(i);
    const Floats right = at(i + kLanes);
    largest = max(largest, max(abs(left), abs(right)));
    squares += left * left + right * right;
  }
  const float step = reduce(largest, [](Floats a, Floats b) { return max(a, b); })[0] / 31.4F;
  const float inverse_step = 1 / step;

  Floats errors{};
  Floats sums{};
  const auto narrow = [&](std::size_t i, auto length) {
    Ints four[4] = {};
    for (std::size_t v = 0; v < length / kLanes; ++v) {
      const Floats steps = at(i + v * kLanes) * inverse_step;
      const Floats rounded = (steps + kRounder) - kRounder;
      errors += (steps - rounded) * (steps - rounded);
      sums += rounded;
      four[v] = as<Ints>(as<Words>(steps + kRounder) - as<Words>(splat(kRounder)));
    }
    const Bytes bytes = narrow_to_bytes(four);
    __builtin_memcpy(codes + i, &bytes, length);
  };
  std::size_t done = 0;
  for (; done + kBytes <= dim; done += kBytes)
    narrow(done, std::integral_constant<std::size_t, kBytes>{});
  // The widest registers take two paddings at once, so one may be left.
  if constexpr (kBytes > kPadding) {
    if (done < dim) narrow(done, std::integral_constant<std::size_t, kPadding>{});
  }
  // The margins cover the float arithmetic that made the differences and summed the error, and
  // values so small that their squares underflow.
  const float error = step * __builtin_sqrtf(sum(errors)) * 1.002F +
                      __builtin_sqrtf(sum(squares)) * 1e-6F + 0x1p-100F;
  return {step, error, sum(squares), sum(sums)};
}

inline Ints total_of_quads(Ints sums) { return sums; }

/// The four bytes of an SQ16 code are two coordinates.
template <auto AddPairs>
Ints add_as_pairs(Ints sums, Bytes a, Bytes b) {
  return AddPairs(sums, as<Shorts>(a), as<Shorts>(b));
}

/// Of `Rows` rows, and the two registers' worth of a panel's codes from `first` on.
template <class Sums, auto AddQuads, std::size_t Rows>
void panel_strip(const CodeRow* rows, const std::byte* panel, std::size_t first, std::size_t bytes,
                 std::size_t columns, float* out) {
  const std::byte* codes = panel + kPanelHeader + 4 * first;
  const std::size_t span = sizeof(Sums{}[0]) == 2 ? kPadding : bytes;  // What the sums hold.
  Ints totals[Rows][2] = {};
  for (std::size_t block = 0; block < bytes; block += span) {
    Sums sums[Rows][2] = {};
#pragma GCC unroll 2
    for (std::size_t i = block; i < block + span; i += 4) {
      const auto left = load<Bytes>(codes + i * kBatch);
      const auto right = load<Bytes>(codes + i * kBatch + kBytes);
      if constexpr (kLanes == 16 && Rows < 8) {  // With few rows, it would wait for the codes.
        __builtin_prefetch(codes + i * kBatch + 4096);
        __builtin_prefetch(codes + i * kBatch + 4096 + kBytes);
      }
#pragma GCC unroll 8
      for (std::size_t row = 0; row < Rows; ++row) {
        const auto quad = as<Bytes>(Ints{} + load<std::int32_t>(rows[row].codes + i));
        sums[row][0] = AddQuads(sums[row][0], left, quad);
        sums[row][1] = AddQuads(sums[row][1], right, quad);
      }
    }
#pragma GCC unroll 8
    for (std::size_t row = 0; row < Rows; ++row) {
      totals[row][0] += total_of_quads(sums[row][0]);
      totals[row][1] += total_of_quads(sums[row][1]);
    }
  }
  for (std::size_t row = 0; row < Rows; ++row) {
    const CodeScale& scale = rows[row].scale;
    for (std::size_t v = 0; v < 2; ++v) {
      const std::size_t at = first + v * kLanes;
      const Floats products = __builtin_convertvector(
          totals[row][v] - kPanelOffset * static_cast<std::int32_t>(scale.sum), Floats);
      const Floats steps = load<Floats>(panel + 4 * at) * (-2 * scale.step);
      const Floats norms = load<Floats>(panel + 4 * (kBatch + at)) + scale.squared_norm;
      store(out + row * columns + at, multiply_add(products, steps, norms));
    }
  }
}

/// `AddQuads` is `add_quads`, or a dot product of each lane's four bytes that adds to Ints. Its
/// last argument is the same in every lane.
template <class Sums, auto AddQuads>
void panel_distances(const CodeRow* rows, std::size_t row_count, const std::byte* panels,
                     std::size_t panel_count, std::size_t bytes, float* out) {
  const std::size_t columns = panel_count * kBatch;
  for (std::size_t i = 0; i < panel_count; ++i) {
    const std::byte* panel = panels + i * (kPanelHeader + bytes * kBatch);
    const auto strips = [&](auto height, std::size_t row) {
      for (std::size_t first = 0; first < kBatch; first += 2 * kLanes) {
        panel_strip<Sums, AddQuads, height.value>(rows + row, panel, first, bytes, columns,
                                                  out + row * columns + i * kBatch);
      }
    };
    std::size_t row = 0;
    if constexpr (kLanes == 16 && sizeof(Sums{}[0]) == 4) {  // Their registers hold more sums.
      for (; row + 8 <= row_count; row += 8) strips(std::integral_constant<std::size_t, 8>{}, row);
    }
    for (; row + 4 <= row_count; row += 4) strips(std::integral_constant<std::size_t, 4>{}, row);
    if (row + 3 == row_count) strips(std::integral_constant<std::size_t, 3>{}, row);
    if (row + 2 == row_count) strips(std::integral_constant<std::size_t, 2>{}, row);
    if (row + 1 == row_count) strips(std::integral_constant<std::size_t, 1>{}, row);
  }
}

}  // namespace
}  // namespace deltaemg
