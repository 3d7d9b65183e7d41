// Proven lower bounds of the distances between many queries and many nodes, by one matrix product
// of SQ6 codes. A batch's scan uses them where the projection rules out too little.
//
// With q̃ and x̃ the codes of the rotated points, and e their errors, the product is off by at most
// e_q‖x‖ + ‖q̃‖e_x. Since 2ab ≤ a²/ρ + ρb², it is enough to take e²/ρ + ρ(‖·‖ + e)² off the squared
// norm on either side.
#pragma once

#include <cstddef>
#include <span>

#include "codes/rotation.hpp"
#include "codes/sq6.hpp"

namespace deltaemg {

class ProductBounds {
 public:
  /// So many nodes at most make one call of `compute`.
  static constexpr std::size_t kNodesAtOnce = 64;

  /// A null query gets meaningless bounds.
  ProductBounds(const VectorStore& vectors, const Rotation& rotation,
                std::span<const float* const> query_points);

  void compute(std::span<const Node> nodes);
  /// Bounds of the squared distances in the Space from that query to those nodes, in their order,
  /// and then infinities up to a multiple of kBatch.
  [[nodiscard]] std::span<const float> of(std::size_t query) const {
    return keys_.span().subspan(query * columns_, columns_);
  }

 private:
  void add(Sq6Rows& rows, const float* point);

  const VectorStore& vectors_;
  const Rotation& rotation_;
  Buffer<float> origin_;
  Buffer<float> rotated_;
  Sq6Rows queries_;
  Sq6Rows nodes_;
  Sq6Panels panels_;
  std::size_t columns_ = 0;
  Buffer<float> keys_;
};

}  // namespace deltaemg
