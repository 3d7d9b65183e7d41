// Proven bounds of the distances between many queries and many nodes, by one matrix product of
// their codes. A batch's scan uses them where the projection rules out too little.
//
// With q̃ and x̃ the codes of the points, and e their errors, the product is off by at most
// e_q‖x‖ + ‖q̃‖e_x. Since 2ab ≤ a²/ρ + ρb², a squared distance is then off by at most a *margin* of
// e²/ρ + ρ(‖·‖ + e)² for either side.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "codes/panels.hpp"
#include "codes/rotation.hpp"

namespace deltaemg {

class ProductBounds {
 public:
  /// A null query gets meaningless bounds. Where no proof is needed, the margins are only four
  /// standard deviations of errors that point every way.
  ProductBounds(Grain grain, const VectorStore& vectors, const Rotation& rotation,
                std::span<const float* const> query_points, std::size_t most_nodes, bool proves);

  void set_nodes(std::span<const Node> nodes);
  /// Lower bounds of the squared distances in the Space from that query to those nodes, in their
  /// order, and then infinities up to a multiple of kBatch. Queries are best taken in order.
  [[nodiscard]] std::span<const float> of(std::size_t query);
  /// The most by which the squared distance to the i-th node exceeds its bound.
  [[nodiscard]] float width(std::size_t query, std::size_t i) const {
    return 2 * (query_margins_[query] + node_margins_[i]);
  }

 private:
  /// The bounds of so many queries are made together, and stay in the cache.
  static constexpr std::size_t kQueriesAtOnce = 32;

  /// Returns the point's margin.
  float add(CodeRows& rows, const float* point);

  Grain grain_;
  const VectorStore& vectors_;
  const Rotation& rotation_;
  std::size_t dim_;
  float typical_error_;  ///< ρ. The bound is tightest where that is the error over the length.
  float margin_share_;
  Buffer<float> point_;
  CodeRows queries_;
  CodeRows nodes_;
  CodePanels panels_;
  std::vector<float> query_margins_;
  std::vector<float> node_margins_;
  Buffer<float> squares_;
  std::size_t squares_end_ = 0;  ///< Past the last query that has squares.
};

}  // namespace deltaemg
