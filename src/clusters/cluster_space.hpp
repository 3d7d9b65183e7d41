// The space in which clusters are made and their members coded.
//
// Under l2 and cosine it is the graph's Space. Under ip a query lies far from every point there,
// and only its products with them matter, so the extra coordinate is dropped. A point p then
// becomes Bp and a query B⁻¹q, which leaves every product as it is. With sample queries of second
// moment C, B is the fourth root of C, which gives RaBitQ its least error on such queries. It also
// makes clusters narrow in the directions that the queries take.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "base/job.hpp"
#include "vectors/vector_store.hpp"

namespace deltaemg {

class ClusterSpace {
 public:
  /// B differs from the identity along so many axes, of which the last is zero.
  static constexpr std::size_t kAxes = kPadding;

  /// The graph's Space itself.
  ClusterSpace() = default;
  /// For searches in that Space. `queries` are as the user gave them, and there may be none.
  static ClusterSpace for_search(const Space& space, std::span<const float> queries,
                                 std::uint64_t seed, const Job& job);
  /// From what `shape` gave, which must be empty or hold `shape_size` values.
  ClusterSpace(const Space& space, Buffer<float> shape);
  static std::size_t shape_size(const Space& space) { return (2 * space.padded_dim() + 2) * kAxes; }

  [[nodiscard]] bool by_product() const { return by_product_; }
  /// Empty where B is the identity.
  [[nodiscard]] const Buffer<float>& shape() const { return shape_; }
  /// The same space, sharing its memory; or in memory of its own.
  [[nodiscard]] ClusterSpace share() const;
  [[nodiscard]] ClusterSpace copy() const;

  /// The padded points of those nodes, one after another.
  [[nodiscard]] Buffer<float> points(const VectorStore& vectors, std::span<const Node> nodes) const;
  /// Places a query, from its point in the Space. Returns the part of its squared distances, in the
  /// Space, that is the same for all nodes.
  float place_query(const Space& space, const float* point, float* out) const;
  /// Under ip: the summed variance of the products of those offsets with a typical query. It
  /// overwrites them.
  [[nodiscard]] double product_variance(const Space& space, std::span<float> offsets) const;

 private:
  enum class Direction : std::uint8_t { forward, inverse };

  ClusterSpace(bool by_product, Buffer<float> shape)
      : by_product_(by_product), shape_(std::move(shape)) {}
  void stretch(std::span<float> points, std::size_t dim, Direction direction) const;

  bool by_product_ = false;
  /// The axes as columns, the axes as rows, B's factor along each, and then the queries' variance
  /// along any other axis.
  Buffer<float> shape_;
};

}  // namespace deltaemg
