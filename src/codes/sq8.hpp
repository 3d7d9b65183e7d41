// SQ8 codes: each point in 8 bits a coordinate, with the length of its rounding error. By the
// triangle inequality that error bounds every distance from the code, which the proofs rest on.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>

#include "storage/chunked_array.hpp"
#include "vectors/vector_store.hpp"

namespace deltaemg {

/// One end of many distances: a query or a stored vector, in every form that they need.
struct PreparedQuery : EmbeddedVector {
  void reserve(const Space& space) {
    EmbeddedVector::reserve(space);
    codes.reserve(space.rotated_dim());
    rotated.reserve(space.rotated_dim());
  }

  /// Whether its distances to the codes have no error at all, as with bytes against bytes.
  [[nodiscard]] bool is_exact() const { return sq8.error == 0; }
  /// About how far it lies from the middle of the stored vectors.
  [[nodiscard]] double to_centre() const { return std::sqrt(sq8.squared_norm); }

  /// While this is set, Points measures from the vectors, and reads no code.
  bool by_vectors = false;
  /// Where the codes are of rotated points: this one's, and its squared norm.
  Buffer<float> rotated;
  float squared_length = 0;
  Sq8Query sq8{};
  Buffer<std::int16_t> codes;  ///< What `sq8` points to.
  /// Where `sq8` goes by product: what bounds the error of a squared distance, in a code's steps.
  struct ProductErrors {
    float most;
    float likely;
    float per_code_length;
  } product_errors{};
  // For CompactCodes, which keep the rotated point in `sq8`.
  Buffer<std::int8_t> runs;  ///< The same codes, laid out for the kernel,
  double sum_of_codes = 0;
  Buffer<float> to_anchors;  ///< and their squared distances to the anchors, as far as known.
};

/// What a search needs to know of a type of code.
struct CodeTraits {
  /// A usable distance is at most this many times the true squared one.
  float most_overstated;
  /// The share of a likely slack by which a limit must lie beyond the distance that it comes from.
  float limit_slack;
  /// The share of nodes that a proven scan cannot rule out without their vectors. It is an
  /// estimate.
  double unresolved;
};

class Sq8Codes {
 public:
  static constexpr CodeTraits kTraits{.most_overstated = 1.31F, .limit_slack = 1, .unresolved = 0};

  /// Where the space is lossless, the rows are the vectors themselves.
  Sq8Codes(const Space& space, ChunkedArray rows);

  static std::size_t row_bytes(const Space& space);

  [[nodiscard]] const ChunkedArray& rows() const { return rows_; }

  /// Codes `vector.point`, or `vector.rotated` where the space says so.
  void encode(Node node, PreparedQuery& vector);
  /// The padded point that the code stands for.
  void decode(Node node, float* out) const;
  /// Whether the node's code is that of the vector, within its stated error.
  [[nodiscard]] bool is_code_of(Node node, PreparedQuery& vector) const;

  /// Fills `sq8` from `given` and the point, in 16 bits a coordinate.
  void prepare(PreparedQuery& query) const;
  /// Under ip, for a query that `prepare` has filled. A language model's states have most of their
  /// length in a few coordinates. No coordinate of a code errs by over half a step, so the product
  /// with such a query errs far less than the triangle inequality allows. It then goes by product.
  void prefer_product(const Space& space, PreparedQuery& query) const;
  /// Fills it from that point, in 8 bits a coordinate. No distance from it counts as too coarse.
  void prepare_in_bytes(const float* point, PreparedQuery& query) const;
  /// Fills it from a node's code, to choose edges. No `slack` holds for its distances.
  void prepare_from(Node node, PreparedQuery& query) const;

  /// Squared distances in the Space; -1 where the codes are too coarse for so short a distance.
  Sq8Errors distances(const PreparedQuery& query, std::span<const Node> nodes, float* out) const {
    if (!rows_.in_memory()) [[unlikely]]
      return distances_in_file(query, nodes, out);
    return kernels_->sq8_distances(query.sq8, table_, nodes.data(), nodes.size(), out);
  }

  // Points describes these three.
  [[nodiscard]] float slack(const PreparedQuery& query, Node node, float measured) const {
    if (query.sq8.by_product)
      return product_slack(query, node, measured, query.product_errors.most);
    // One from the vectors is all but exact; one from the codes is `trust_` errors long.
    return std::min(query.sq8.error + scale_of(node).error, measured / trust_) + measured * 1e-6F +
           kTiny;
  }
  [[nodiscard]] float likely_slack(const PreparedQuery& query, Node node, float measured) const {
    if (query.sq8.by_product)
      return product_slack(query, node, measured, query.product_errors.likely);
    // An error at right angles to the distance still adds its square.
    const float most = slack(query, node, measured);
    return most * std::min(1.0F, aligned_share_ + most / (2 * measured + kTiny));
  }
  [[nodiscard]] float likely_margin(const PreparedQuery& query) const {
    const float share =
        query.is_exact() ? 1e-6F : std::min(1.0F, aligned_share_ + 0.5F / trust_) / trust_;
    return (1 + share) * (1 + share) / ((1 - share) * (1 - share));
  }

 private:
  /// Added to every error, to cover what underflows when distances are squared.
  static constexpr float kTiny = 0x1p-60F;

  struct Rounded {
    double step;
    double squared_codes;
    float error;
  };

  [[nodiscard]] const std::int8_t* code(Node node) const {
    return reinterpret_cast<const std::int8_t*>(rows_.row(node));
  }
  [[nodiscard]] const float* point_of(const PreparedQuery& vector) const {
    return (rotated_ ? vector.rotated : vector.point).data();
  }
  [[nodiscard]] Sq8Scale scale_of(Node node) const {
    Sq8Scale scale{1, 0, 0};
    if (!lossless_) std::memcpy(&scale, code(node) + padded_dim_, sizeof scale);
    return scale;
  }
  [[nodiscard]] float product_slack(const PreparedQuery& query, Node node, float measured,
                                    float steps) const {
    const Sq8Scale scale = scale_of(node);
    const float code_length = std::sqrt(static_cast<float>(scale.squared_codes));
    const float squared = scale.step * (steps + query.product_errors.per_code_length * code_length);
    // |d − m| = |d² − m²| / (d + m), and d is at least 0.9 m where m is usable.
    return std::min(squared / (1.9F * measured + kTiny), measured / trust_) + measured * 1e-6F +
           kTiny;
  }
  Sq8Errors distances_in_file(const PreparedQuery& query, std::span<const Node> nodes,
                              float* out) const;
  /// Rounds a padded point to codes of at most `largest_code`.
  Rounded round(const float* point, float largest_code, std::int16_t* codes) const;
  void describe(const Rounded& rounded, PreparedQuery& query) const;

  const Kernels* kernels_;
  ChunkedArray rows_;
  RowTable table_;
  std::size_t dim_;
  std::size_t padded_dim_;
  bool lossless_;
  bool rotated_;
  std::int32_t byte_offset_;
  float trust_;
  float aligned_share_;  ///< Of an error, along a given direction: four standard deviations.
};

}  // namespace deltaemg
