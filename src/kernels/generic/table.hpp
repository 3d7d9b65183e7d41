// The kernels of the including file's instruction set, as a table.
#pragma once

#include "kernels/generic/dense.hpp"
#include "kernels/generic/packed.hpp"
#include "kernels/generic/panels.hpp"
#include "kernels/generic/rabitq.hpp"
#include "kernels/generic/sq8.hpp"

namespace deltaemg {
namespace {

constexpr Kernels make_kernels(const char* name, decltype(Kernels::crc32c) crc32c) {
  return {.name = name,
          .dot = dot,
          .squared_distance = squared_distance,
          .compare = compare,
          .rough_dot = rough_dot,
          .embed = embed,
          .widen_bytes = widen_bytes,
          .widen_halves = widen_halves,
          .narrow_exactly = narrow_exactly,
          .max_abs = max_abs,
          .round = round,
          .widen_sq8 = widen_sq8,
          .sq8_distances = sq8_distances,
          .encode_sq6 = encode_sq6,
          .sq6_distances = panel_distances<Shorts, add_quads>,
          .sq16_distances = panel_distances<Ints, add_as_pairs<add_pairs>>,
          .packed_products = packed_products,
          .rotate = rotate,
          .encode = encode,
          .make_table = make_table,
          .estimate = estimate<Tally>,
          .drop_and_find_nearest = drop_and_find_nearest,
          .select_between = select_between,
          .find_cut = find_cut,
          .count_smaller = count_smaller,
          .multiply = multiply,
          .test_tiles = test_tiles,
          .crc32c = crc32c};
}

}  // namespace
}  // namespace deltaemg
