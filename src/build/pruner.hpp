// Chooses a node's edges among candidates: LocallySelectNeighbors of Algorithm 4.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "graph/graph.hpp"

namespace deltaemg {

class Pruner {
 public:
  /// `candidates` are sorted, distinct, and measured from the node. The pruned edges are those left
  /// by the adaptive δ of scale `t`, or by the settings' fixed δ. With `fill`, more follow, up to
  /// the degree.
  EdgeList choose(const Graph& graph, std::span<const Neighbor> candidates, std::size_t t,
                  bool fill);

 private:
  struct Candidate {
    Node node;
    float length;
    float depth;           ///< The deepest occlusion found so far,
    std::size_t compared;  ///< among this many of the chosen.
  };

  void adopt(std::span<const Neighbor> candidates);
  /// Whether a chosen edge occludes the candidate at that δ. It stops at the first that does.
  bool is_occluded(Candidate& candidate, float delta);
  void take(const Candidate& candidate);
  void fill_degree();

  const Graph* graph_ = nullptr;
  PreparedQuery query_;
  std::vector<Candidate> candidates_;
  std::vector<Node> chosen_;
  std::vector<float> chosen_lengths_;
  /// The occluded candidates, each with the least scale d(u, v_t) that might let it in.
  std::vector<std::pair<float, std::uint32_t>> waiting_;
};

}  // namespace deltaemg
