// The compact kind's codes: multi-bit RaBitQ (Gao, Gou, Xu, Yang, Long and Wong, 2024).
//
// A rotated point x is coded from the nearest of a few *anchors* c. With r = x − c, y its
// coordinates rounded to a grid of 2^bits levels, and r̃ = y · ‖r‖² / ⟨y, r⟩:
//   d²(q, x) ≈ ‖q − c‖² + ‖r‖² − 2⟨r̃, q − c⟩.
// The error e = r̃ − r is at right angles to r, so the estimate is off by exactly 2⟨e, q − x⟩. That
// moves a distance by at most about ‖e‖, and, as the rotation is random, by about ‖e‖ / √dim.
#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>
#include <span>

#include "codes/sq8.hpp"

namespace deltaemg {

/// What all of an index's compact codes share. In the other kinds it is empty.
struct Codebook {
  static constexpr std::size_t kMostBits = 8;
  static constexpr std::size_t kMostAnchors = 256;

  /// The anchors are rotated points, stored as the SQ8 codes of this space.
  static Space anchor_space(const Space& space);
  /// ‖e‖ / ‖r‖, on average.
  static double relative_error(std::size_t bits);

  [[nodiscard]] Codebook copy() const { return {bits, anchors.copy(anchors.capacity())}; }

  std::size_t bits = 0;
  ChunkedArray anchors{};
};

using AnchorSet = std::bitset<Codebook::kMostAnchors>;

/// Its calls are those of Sq8Codes, and take the point in `rotated`.
class CompactCodes {
 public:
  /// A *likely* error is so many standard deviations: one distance in 30,000 is farther off.
  static constexpr float kLikely = 4;
  /// The whole slack would let several times as many nodes within a limit.
  static constexpr CodeTraits kTraits{
      .most_overstated = kInfinity, .limit_slack = 0.25F, .unresolved = 0.25};

  CompactCodes(const Space& space, const Codebook& book, ChunkedArray rows);

  static std::size_t row_bytes(const Space& space, std::size_t bits);

  /// From the nearest anchor that is not `barred`.
  void encode(Node node, PreparedQuery& vector, const AnchorSet& barred = {});
  [[nodiscard]] bool is_code_of(Node node, PreparedQuery& vector) const;
  [[nodiscard]] std::size_t anchor_of(Node node) const {
    return factors_of(rows_.row(node)).anchor;
  }
  /// Those whose squared distance from the point is below `reach`.
  [[nodiscard]] AnchorSet anchors_within(const PreparedQuery& point, double reach) const;
  void prepare(PreparedQuery& query) const;
  bool distances(PreparedQuery& query, std::span<const Node> nodes, float* out) const;

  [[nodiscard]] float slack(const PreparedQuery& query, Node node, float measured) const;
  [[nodiscard]] float likely_slack(const PreparedQuery& query, Node node, float measured) const;
  [[nodiscard]] float likely_margin() const;

 private:
  /// They follow the packed levels.
  struct Factors {
    float step;   ///< r̃ = step · y
    float bias;   ///< ‖r‖² + 2⟨r̃, c⟩
    float error;  ///< At least ‖e‖.
    std::uint32_t anchor;
  };

  [[nodiscard]] Factors factors_of(const std::byte* row) const;
  float to_anchor(PreparedQuery& query, Node anchor) const;
  /// A shorter distance is too coarse to use.
  [[nodiscard]] float least_usable(const PreparedQuery& query, float error) const;
  [[nodiscard]] float middle() const { return static_cast<float>((1 << bits_) - 1) / 2; }

  const Kernels* kernels_;
  Sq8Codes anchors_;
  ChunkedArray rows_;
  std::size_t dim_;
  std::size_t bits_;
  float deviation_;  ///< Of a distance, over the error's length.
  float trust_;
};

}  // namespace deltaemg
