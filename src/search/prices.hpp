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
inline constexpr Price kStep{192, 0.0457};
/// Measuring a node that lies at random, by the bytes of its code.
inline constexpr Price kRandomMeasure{41, 0.0377};
/// The same in a proven scan.
inline constexpr Price kScannedMeasure{6.8, 0.0512};
/// The same for nodes in the cache, by the dimension.
inline constexpr Price kCachedMeasure{4.35, 0.0145};
/// Estimating a batch of a cluster's members, which queries share, by its bytes.
inline constexpr Price kFastScan{19.9, 0.0196};
/// Placing a cluster in a query's order, in a batch, by the dimension.
inline constexpr Price kCentroid{2.7, 0.0247};
/// The same for a query by itself.
inline constexpr Price kLoneCentroid{3.79, 0.0827};
/// One entry of a matrix product of SQ6 codes, by the dimension.
inline constexpr Price kSq6Product{0.217, 0.00651};
/// The same for SQ16 codes.
inline constexpr Price kSq16Product{0, 0.0126};
/// Making a node's code for such a product, by the dimension.
inline constexpr Price kCoding{58.1, 1.24};
/// A distance in double precision, by the dimension.
inline constexpr Price kRanking{97.8, 0.269};
/// Reading and checking a row from the page cache, by its bytes.
inline constexpr Price kRead{691, 0.437};

}  // namespace price
}  // namespace deltaemg
