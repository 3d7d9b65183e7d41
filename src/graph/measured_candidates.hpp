// The candidates of a walk whose distances have been measured. Both expanders have some.
#pragma once

#include <span>
#include <vector>

#include "graph/frontier.hpp"
#include "graph/walk_state.hpp"

namespace deltaemg {

class MeasuredCandidates {
 public:
  /// Measures the nodes that are not yet visited, and offers them as results and as candidates.
  void add(WalkState& walk, std::span<const Node> nodes);

  Frontier frontier;

 private:
  std::vector<float> squares_;
  std::vector<Neighbor> near_;
};

}  // namespace deltaemg
