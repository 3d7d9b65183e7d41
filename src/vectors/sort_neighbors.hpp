// Sorts the short lists of a build.
#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "base/memory.hpp"
#include "kernels/kernels.hpp"
#include "vectors/node.hpp"

namespace deltaemg {

/// As std::sort. For a hundred squares, comparing all pairs in vector registers is several times as
/// quick, since no branch is mispredicted.
inline void sort_neighbors(std::span<Neighbor> neighbors) {
  constexpr std::size_t kLongest = 6 * kPadding;
  const std::size_t count = neighbors.size();
  if (count > kLongest) return std::sort(neighbors.begin(), neighbors.end());
  std::array<float, kLongest> squares;
  std::array<Node, kLongest> nodes;
  for (std::size_t i = 0; i < count; ++i) {
    // Only a damaged mapped file gives a NaN, which would have no place.
    squares[i] = neighbors[i].square < kInfinity ? neighbors[i].square : kInfinity;
    nodes[i] = neighbors[i].node;
  }
  std::fill(squares.data() + count, squares.data() + round_up(count, kPadding), kInfinity);
  std::array<std::int32_t, kLongest> smaller;
  kernels().count_smaller(squares.data(), count, smaller.data());
  std::array<std::uint8_t, kLongest> ties{};
  for (std::size_t i = 0; i < count; ++i) {
    const auto first = static_cast<std::size_t>(smaller[i]);
    std::size_t at = first + ties[first]++;
    for (; at > first && neighbors[at - 1].node > nodes[i]; --at) neighbors[at] = neighbors[at - 1];
    neighbors[at] = {squares[i], nodes[i]};
  }
}

}  // namespace deltaemg
