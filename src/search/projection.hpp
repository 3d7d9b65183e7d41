// A short copy of every point, whose distances are lower bounds of the true ones.
//
// With orthonormal axes W and c < 1, the point y becomes z = (cWy, √(‖y‖² − ‖cWy‖²)), which is then
// clipped to a box. Neither step lengthens any distance. docs/internals/proofs.md counts the
// rounding.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/job.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

class Projection {
 public:
  static constexpr std::size_t kMaxWidth = 128;

  struct Query {
    std::array<std::int16_t, kMaxWidth> codes;
    float step;
    double squared_norm;  ///< Of z.
    double length;        ///< Of y.
  };

  /// The length of z; 0 where the points are so short that it would save nothing.
  static std::size_t width_for(const Space& space);

  /// The points that the axes are fitted to.
  struct Sample {
    static Sample of(const Graph& graph);

    std::size_t dim = 0;
    std::size_t width = 0;
    std::size_t nodes = 0;  ///< Of the whole graph.
    std::uint64_t seed = 0;
    Buffer<float> points;
  };
  /// So many nodes make a good call of `add`.
  static constexpr std::size_t kNodesAtOnce = 64;

  /// It knows no node yet, so each passes every test.
  Projection(const Sample& sample, const Job& job);
  /// Projects the live nodes from `begin` to `end`. Threads may call it at once for other nodes.
  void add(const Graph& graph, std::size_t begin, std::size_t end);

  [[nodiscard]] std::size_t bytes() const { return tiles_.bytes() + axes_.bytes(); }
  /// How many nodes it has no bounds for, in a graph of that size.
  [[nodiscard]] std::size_t unknown(std::size_t size) const;
  /// The node has a new vector: it passes every test from now on.
  void forget(Node node);

  [[nodiscard]] Query prepare(const float* point) const;
  /// For `count` tiles of nodes from tile `first` on, the masks of those that may lie within
  /// `reach`.
  void test(const Query& query, double reach, std::size_t first, std::size_t count,
            std::uint16_t* masks) const;

 private:
  [[nodiscard]] std::size_t tile_bytes() const { return kTileRows * (sizeof(float) + width_); }
  void project(const float* points, std::size_t rows, float* out) const;
  void fit_box(const float* points, std::size_t rows);
  /// Clips z to the box, and centres it there.
  void clip(float* z) const;
  /// Returns the rounding error.
  double write(std::size_t node, float* z);
  void set_squared_norm(std::size_t node, float value);

  std::size_t dim_;
  std::size_t width_;
  std::size_t tile_count_;
  std::size_t forgotten_ = 0;
  Buffer<float> axes_;
  std::vector<float> middles_;
  std::vector<float> steps_;
  double squared_corner_ = 0;      ///< Of the box.
  std::atomic<double> error_ = 0;  ///< The most that rounding to bytes moved any z.
  Buffer<std::byte> tiles_;
};

}  // namespace deltaemg
