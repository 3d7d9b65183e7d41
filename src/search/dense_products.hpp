// Distances between many queries and many nodes by one float matrix product. A scan uses them where
// the SQ8 codes are too coarse to rule much out, as when all nodes are almost equally far.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "vectors/vector_store.hpp"

namespace deltaemg {

class DenseProducts {
 public:
  /// A null query takes no part.
  DenseProducts(const VectorStore& vectors, std::span<const float* const> query_points);

  void compute(std::span<const Node> nodes);

  /// The squared distance in the Space from that query to the i-th of those nodes,
  [[nodiscard]] float key(std::size_t query, std::size_t i) const {
    const float product = products_[at(query, i, node_norms_.size())];
    return std::max(0.0F, query_norms_[query] + node_norms_[i] - 2 * product);
  }
  /// and the most by which that can be off.
  [[nodiscard]] float error(std::size_t query, std::size_t i) const {
    return rounding_ * (query_norms_[query] + node_norms_[i]) + 0x1p-100F;
  }

 private:
  /// Queries are columns, in panels of kPadding with so many rows each. In one wide matrix, a
  /// column's entries would fall into a few sets of the cache, and evict one another.
  [[nodiscard]] static std::size_t at(std::size_t query, std::size_t row, std::size_t rows) {
    return (query / kPadding * rows + row) * kPadding + query % kPadding;
  }

  const VectorStore& vectors_;
  std::size_t dim_;
  std::size_t columns_;
  float rounding_;
  Buffer<float> queries_;
  std::vector<float> query_norms_;
  std::vector<float> node_norms_;
  std::vector<float> products_;
};

}  // namespace deltaemg
