// A random rotation in O(d log d), from sign flips and fast Hadamard transforms.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "vectors/vector_store.hpp"

namespace deltaemg {

class Rotation {
 public:
  /// For points of `padded_dim` coordinates. Saved codes depend on every detail of what the seed
  /// gives, so a change here is a change of the file format.
  /// Shorter points than `least_dim` are rotated into a space of that size.
  Rotation(std::size_t padded_dim, std::uint64_t seed, std::size_t least_dim = 64);

  /// As Space::rotated_dim.
  [[nodiscard]] std::size_t dim() const { return dim_; }
  /// Returns the squared norm, which a rotation keeps. `point` may be `out`.
  float apply(const float* point, float* out) const;
  /// The node's rotated point. Meanwhile it fetches `upcoming`.
  void apply_to(const VectorStore& vectors, Node node, Node upcoming, float* out) const;
  /// The rotated points of those nodes, one after another.
  [[nodiscard]] Buffer<float> apply_to_all(const VectorStore& vectors,
                                           std::span<const Node> nodes) const;

 private:
  std::size_t input_dim_;
  std::size_t dim_;
  std::size_t window_;
  std::vector<float> factors_;
};

}  // namespace deltaemg
