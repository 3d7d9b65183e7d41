#include "graph/measured_candidates.hpp"

#include <algorithm>

namespace deltaemg {

void MeasuredCandidates::add(WalkState& walk, std::span<const Node> nodes) {
  const std::span<const Node> fresh = walk.visited.insert(nodes, walk.graph->adjacency());
  if (fresh.size() > near_.size()) {
    squares_.resize(fresh.size());
    near_.resize(fresh.size());
  }
  walk.stats.exact_distances += fresh.size();
  walk.graph->points().measure(walk.query, fresh, squares_.data());

  // Most are too far to matter. They are sifted out without a branch, which would be mispredicted.
  WalkResults& results = walk.results;
  const float cut = std::max(results.limit(), results.keep_within());
  std::size_t near = 0;
  for (std::size_t i = 0; i < fresh.size(); ++i) {
    near_[near] = {squares_[i], fresh[i]};
    near += squares_[i] <= cut ? 1 : 0;
  }
  Frontier::Pusher pusher(frontier, near);
  for (const Neighbor& measured : std::span(near_).first(near)) {
    results.offer(measured);
    pusher.push(measured.square, measured.node, measured.square < results.limit());
  }
}

}  // namespace deltaemg
