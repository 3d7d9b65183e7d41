#include "graph/sq8_expander.hpp"

#include <algorithm>
#include <array>

#include "graph/seeds.hpp"

namespace deltaemg {

void Sq8Expander::start(WalkState& walk, std::span<const Neighbor> seeds) {
  candidates_.frontier.clear();
  prefetcher_.plan(*walk.graph, BlockPrefetcher::Parts::slots);
  std::array<Node, kMostSeeds> nodes{};
  std::ranges::transform(seeds, nodes.begin(), &Neighbor::node);
  candidates_.add(walk, std::span(nodes).first(seeds.size()));
}

std::optional<Neighbor> Sq8Expander::take_nearest(WalkState& walk, Node upcoming) {
  const Neighbor taken = nearest();
  const float limit = walk.results.limit();
  if (upcoming != kNoNode) prefetcher_.begin(upcoming);
  candidates_.frontier.pop(*walk.kernels, limit);
  if (upcoming == kNoNode)
    prefetcher_.begin(nearest().square < limit ? nearest().node : taken.node);
  prefetcher_.fetch_part();
  return taken;
}

void Sq8Expander::expand(WalkState& walk, Neighbor from) {
  prefetcher_.fetch_part();
  prefetcher_.fetch_part();
  candidates_.add(walk, walk.graph->slots(from.node));
  const Certificate& certificate = walk.graph->certificate();
  if (certificate.holds()) candidates_.add(walk, certificate.edges(from.node));
}

}  // namespace deltaemg
