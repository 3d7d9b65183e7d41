// The stored points, as the graph's algorithms see them: prepare one end, then measure many
// distances from it. It plays the part of FAISS's DistanceComputer. To *measure* a distance is to
// take it from a node's own code: SQ8, which is all but exact, or a *rough* compact one. The 1-bit
// codes of edges and of clusters' members only *estimate* one.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <span>

#include "codes/compact.hpp"
#include "codes/rotation.hpp"
#include "codes/sq8.hpp"
#include "vectors/vector_store.hpp"

namespace deltaemg {

struct Bounds {
  float lower;
  float upper;
};

class Points {
 public:
  /// The codes are SQ8 unless there is a codebook. Where they are the vectors, `vectors` is not
  /// used.
  Points(const Space& space, const ChunkedArray& vectors, const ChunkedArray& codes,
         const Codebook& book = {}, std::uint64_t seed = 0);

  /// Bytes under l2 are their own SQ8 code.
  static bool codes_are_vectors(const Space& space, std::size_t compact_bits) {
    return space.lossless() && compact_bits == 0;
  }

  [[nodiscard]] const Space& space() const { return vectors_.space(); }
  [[nodiscard]] const VectorStore& vectors() const { return vectors_; }
  [[nodiscard]] std::size_t code_bytes() const { return code_bytes_; }
  [[nodiscard]] const CodeTraits& traits() const {
    return sq8_ ? Sq8Codes::kTraits : CompactCodes::kTraits;
  }
  /// Whether the codes are of rotated points, so that a prepared query has its own.
  [[nodiscard]] bool rotates() const { return rotation_.has_value(); }

  /// Stores the vector in `vector.given`, which the space must hold, and its code.
  void write(Node node, PreparedQuery& vector);
  /// Whether the node's numbers are finite, and its code is that of its vector.
  [[nodiscard]] bool is_sound(Node node, PreparedQuery& scratch) const;

  /// Completes a query whose `given` is filled, and has that norm. One that is out of the space's
  /// range can only be compared with the vectors themselves.
  void prepare_query(double norm, PreparedQuery& query) const;
  void prepare_node(Node node, PreparedQuery& query) const;
  /// With SQ8 codes this is quicker, but a little coarser, and without `point`.
  void prepare_node_from_code(Node node, PreparedQuery& query) const;

  /// The anchors within that squared distance of the node. SQ8 codes have none.
  [[nodiscard]] AnchorSet anchors_within(Node node, double reach, PreparedQuery& scratch) const;
  [[nodiscard]] bool is_coded_from(Node node, const AnchorSet& anchors) const {
    return compact_ && anchors[compact_->anchor_of(node)];
  }
  /// Codes the node anew, from none of those anchors.
  void recode(Node node, const AnchorSet& barred, PreparedQuery& scratch);

  /// Squared distances in the Space: from the codes, or, where those are too coarse for so short a
  /// distance, from the vectors. It returns a bound of all their slacks, but for float's rounding,
  /// or infinity where it has none at hand.
  float measure(PreparedQuery& query, std::span<const Node> nodes, float* out) const {
    if (query.by_vectors) [[unlikely]] {
      std::fill_n(out, nodes.size(), -1.0F);
      measure_coarse_ones(query, nodes, out);
      return 0;
    }
    const Sq8Errors errors = sq8_ ? sq8_->distances(query, nodes, out)
                                  : Sq8Errors{kInfinity, compact_->distances(query, nodes, out)};
    if (errors.any_coarse) measure_coarse_ones(query, nodes, out);
    return query.sq8.by_product ? kInfinity : query.sq8.error + errors.largest;
  }
  /// Asks for the first line of a code, so that its page is known when `measure` gets to it.
  void prefetch_code(Node node) const { prefetch(codes_.hint(node), 1); }

  /// Asks for the part of a code that its slack is read from.
  void prefetch_slack(Node node) const { prefetch(codes_.hint(node) + code_bytes_ - 1, 1); }

  /// Of a distance (not squared) whose square came from `measure`. They are proven, or else hold in
  /// all but the rarest cases.
  [[nodiscard]] Bounds bounds(const PreparedQuery& query, Neighbor measured, bool proven) const {
    const float length = std::sqrt(measured.square);
    const float off =
        proven ? slack(query, measured.node, length) : likely_slack(query, measured.node, length);
    return {length - off, length + off};
  }
  /// The most by which such a distance can be off.
  [[nodiscard]] float slack(const PreparedQuery& query, Node node, float measured) const {
    return sq8_ ? sq8_->slack(query, node, measured) : compact_->slack(query, node, measured);
  }
  /// What it is off by in all but the rarest cases, since rounding errors point every way.
  [[nodiscard]] float likely_slack(const PreparedQuery& query, Node node, float measured) const {
    if (query.by_vectors) return measured * kRounding + kUnderflow;
    return sq8_ ? sq8_->likely_slack(query, node, measured)
                : compact_->likely_slack(query, node, measured);
  }
  /// Whether a node that was measured beyond `last` may in truth be the nearer. `doubt` is the
  /// likely slack of `last`, or 0 where that is a radius.
  [[nodiscard]] bool may_precede(const PreparedQuery& query, Neighbor measured, float last,
                                 float doubt) const {
    const float length = std::sqrt(measured.square);
    if (sq8_) {  // The two errors are independent, so their squares add.
      const float own = likely_slack(query, measured.node, length);
      return length - last <= std::sqrt(own * own + doubt * doubt);
    }
    // Here each node that stays costs a read, and two errors hardly ever both reach their slack.
    // The last distance may be exact, while those beyond it are not.
    constexpr float kLeastDoubt = 0.03F;
    return (doubt == 0 || length - last <= 2 * doubt + kLeastDoubt * last) &&
           length - last <= std::max(doubt, likely_slack(query, measured.node, length));
  }
  /// The largest ratio of two squared distances that their likely slacks could put out of order.
  [[nodiscard]] float likely_margin(const PreparedQuery& query) const {
    if (query.by_vectors) return 1 + 8 * kRounding;
    return sq8_ ? sq8_->likely_margin(query) : compact_->likely_margin();
  }

 private:
  /// What a distance from the vectors loses as a float: a share of it, and what underflows.
  static constexpr float kRounding = 1e-6F;
  static constexpr float kUnderflow = 0x1p-60F;

  void rotate(PreparedQuery& query) const {
    if (rotation_)
      query.squared_length = rotation_->apply(query.point.data(), query.rotated.data());
  }
  [[gnu::noinline]] void measure_coarse_ones(PreparedQuery& query, std::span<const Node> nodes,
                                             float* out) const;

  VectorStore vectors_;
  ChunkedArray codes_;
  std::size_t code_bytes_;
  std::optional<Rotation> rotation_;
  // It has one of these two.
  std::optional<Sq8Codes> sq8_;
  std::optional<CompactCodes> compact_;
};

}  // namespace deltaemg
