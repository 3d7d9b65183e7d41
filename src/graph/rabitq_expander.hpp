// The expander of the δ-EMQG: one FastScan estimates a node's neighbours from its own block, and a
// neighbour is measured only when the walk gets to it. walk.hpp says what an expander is.
#pragma once

#include <algorithm>
#include <optional>
#include <span>

#include "graph/backlog.hpp"
#include "graph/block_prefetcher.hpp"
#include "graph/measured_candidates.hpp"

namespace deltaemg {

class RabitqExpander {
 public:
  /// `probes` selects Algorithm 5.
  void start(WalkState& walk, std::span<const Neighbor> seeds, bool probes);
  void add(WalkState& walk, Node node) { measured_.add(walk, {&node, 1}); }
  [[nodiscard]] Neighbor nearest() const {
    // Field by field, as they were stored: a wider load would wait for the stores to finish.
    const Neighbor& estimated = estimated_.nearest();
    const Neighbor& measured = measured_.frontier.nearest();
    return {std::min(measured.square, estimated.square),
            estimated.square < measured.square ? estimated.node : measured.node};
  }

  /// Nothing where the step only probed a node, or met one that was visited since its estimate.
  std::optional<Neighbor> take_nearest(WalkState& walk, Node upcoming);
  void expand(WalkState& walk, Neighbor from);
  void end_step(WalkState& walk);

 private:
  [[nodiscard]] bool needs_probing(float limit) const;
  void estimate_neighbors(WalkState& walk, Neighbor from);
  void draw_on_backlog(WalkState& walk);

  bool probes_ = false;
  float last_expanded_ = kInfinity;
  /// In a walk by itself, the node whose block this step is fetching.
  Node guessed_ = kNoNode;
  Frontier estimated_;
  Backlog backlog_;
  MeasuredCandidates measured_;
  BlockPrefetcher prefetcher_;
};

}  // namespace deltaemg
