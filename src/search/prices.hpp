// What each sort of work takes one core, in nanoseconds. `make prices` measures them and writes
// this file. Only their ratios matter, and cost_model.cpp draws the conclusions.
#pragma once

#include <cstddef>

namespace deltaemg {

struct Price {
  [[nodiscard]] constexpr double of(std::size_t size) const {
    return fixed + per_unit * static_cast<double>(size);
  }

  double fixed;
  double per_unit;
};

namespace price {

// Measured with the avx2 kernels.

/// A step of a walk in a batch, by the bytes of its block.
inline constexpr Price kStep{498, 0};
/// Measuring a node that lies at random, by the bytes of its code.
inline constexpr Price kRandomMeasure{61, 0.0264};
/// The same in a proven scan.
inline constexpr Price kScannedMeasure{12.5, 0.0469};
/// The same for nodes in the cache, by the dimension.
inline constexpr Price kCachedMeasure{4.47, 0.0194};
/// Estimating a batch of a cluster's members, by its bytes.
inline constexpr Price kFastScan{17.9, 0.0251};
/// Placing a cluster in a query's order, in a batch, by the dimension.
inline constexpr Price kCentroid{4.7, 0.0332};
/// The same for a query by itself.
inline constexpr Price kLoneCentroid{4.37, 0.0876};
/// One entry of a matrix product of SQ6 codes, by the dimension.
inline constexpr Price kSq6Product{0.137, 0.00694};
/// The same for SQ16 codes.
inline constexpr Price kSq16Product{0.747, 0.0112};
/// Making a node's code for such a product, by the dimension.
inline constexpr Price kCoding{164, 1.35};
/// A distance in double precision, by the dimension.
inline constexpr Price kRanking{188, 0.0741};
/// Reading and checking a row from the page cache, by its bytes.
inline constexpr Price kRead{1.52e+03, 0.282};

}  // namespace price
}  // namespace deltaemg
