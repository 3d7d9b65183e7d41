// Chooses a node's edges among candidates: LocallySelectNeighbors of Algorithm 4.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "graph/graph.hpp"

namespace deltaemg {

class Pruner {
 public:
  /// `candidates` are sorted, distinct, and measured from the node. The firm edges are those that
  /// the settings' δ leaves. With `fill`, the search on t adds more, up to the degree.
  EdgeList choose(const Graph& graph, const std::vector<Neighbor>& candidates, bool fill, bool merging = false);

 private:
  void adopt(const std::vector<Neighbor>& candidates);
  void use_scale(std::size_t t);
  /// The positions of the candidates that no chosen one occludes, up to the degree.
  void select(std::vector<std::uint32_t>& chosen);
  /// The squared distances from one candidate to all that follow it.
  const float* distances_after(std::size_t position);

  const Graph* graph_ = nullptr;
  Probe probe_;
  std::vector<Node> nodes_;
  std::vector<float> lengths_;
  std::vector<float> deltas_;
  std::vector<std::int32_t> occluded_;
  std::vector<std::size_t> row_starts_;
  std::vector<float> rows_;
  std::size_t rows_used_ = 0;
  std::vector<std::uint32_t> firm_;
  std::vector<std::uint32_t> wider_;
};

}  // namespace deltaemg
