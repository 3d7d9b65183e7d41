// The vectors as they were given, in the narrowest type that loses nothing, and exact distances to
// them. Walks read codes instead, and come here only to rank their last few nodes.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "base/memory.hpp"
#include "kernels/kernels.hpp"
#include "storage/chunked_array.hpp"
#include "vectors/node.hpp"
#include "vectors/space.hpp"

namespace deltaemg {

/// A query or a stored vector, both as given and as a point of the Space.
struct EmbeddedVector {
  /// Makes room, so that `given` can be filled.
  void reserve(const Space& space);

  Buffer<float> given;
  Buffer<float> point;  ///< Padded.
  double norm = 0;      ///< Of a query, as given.
  Placement placement;
  /// The node to fill the fields above from, should they ever be needed.
  Node unread = kNoNode;
  Buffer<float> scratch;
};

class VectorStore {
 public:
  /// While a vector is compared, the one so many places on is fetched.
  static constexpr std::size_t kAhead = 2;

  VectorStore(Space space, ChunkedArray rows);
  /// Those rows, in memory.
  static VectorStore of(const Space& space, const RowSource& rows);

  static std::size_t row_bytes(const Space& space) { return space.dim * size_of(space.storage); }

  [[nodiscard]] const Space& space() const { return space_; }
  [[nodiscard]] const ChunkedArray& rows() const { return rows_; }
  void prefetch_row(Node node) const { prefetch(rows_.hint(node), row_bytes_); }
  /// Calls `take(i, upcoming)` for each of the nodes. Where their vectors lie in a file, it reads
  /// them together. `upcoming` is a node whose vector is needed soon after.
  template <class Take>
  void for_each(std::span<const Neighbor> nodes, Take take) const {
    std::array<Node, ChunkedArray::kRowsAtOnce> next;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      if (!rows_.in_memory() && i % next.size() == 0) {
        const auto some = nodes.subspan(i, std::min(next.size(), nodes.size() - i));
        std::ranges::transform(some, next.begin(), &Neighbor::node);
        rows_.fetch(std::span(next).first(some.size()));
      }
      take(i, nodes[std::min(i + kAhead, nodes.size() - 1)].node);
    }
  }
  /// Its first `size` vectors. It must outlive the result.
  [[nodiscard]] RowSource source(std::size_t size) const;

  /// The space must hold the vector.
  void write(Node node, const float* values);
  void read(Node node, float* out) const;
  void embed(Node node, EmbeddedVector& out) const;
  /// The same for a vector that is to be stored, and is in `given`.
  void embed_given(EmbeddedVector& vector) const;
  /// Only its padded point. Meanwhile it fetches `upcoming`.
  void embed_point(Node node, Node upcoming, float* out) const;
  /// Their padded points, one after another.
  [[nodiscard]] Buffer<float> embed_all(std::span<const Node> nodes) const;

  /// The squared distance in the Space, in double precision.
  [[nodiscard]] double squared_distance(EmbeddedVector& from, Node node) const;
  /// The metric's distance from a query, in double precision. Meanwhile it fetches `upcoming`.
  [[nodiscard]] double metric_distance(EmbeddedVector& query, Node node, Node upcoming) const;
  /// Under ip: the same in single precision, which is several times as quick,
  [[nodiscard]] float rough_distance(EmbeddedVector& query, Node node, Node upcoming) const;
  /// and the most by which that is off. Infinite where a float may overflow.
  [[nodiscard]] double rough_error(const EmbeddedVector& query) const;

 private:
  /// The stored floats themselves where it can, and else `scratch`, filled.
  [[nodiscard]] const float* values(Node node, float* scratch) const;
  /// Where a kernel may prefetch `dim` floats from: the upcoming vector, or else `current`.
  [[nodiscard]] const float* to_prefetch(Node upcoming, const float* current) const;

  Space space_;
  const Kernels* kernels_;
  std::size_t row_bytes_;
  ChunkedArray rows_;
};

}  // namespace deltaemg
