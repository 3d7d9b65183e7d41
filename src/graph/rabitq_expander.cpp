#include "graph/rabitq_expander.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cassert>

#include "graph/seeds.hpp"

namespace deltaemg {

void RabitqExpander::start(WalkState& walk, std::span<const Neighbor> seeds, bool probes) {
  assert(walk.graph->edge_codes() != nullptr && seeds.size() <= kMostSeeds);
  probes_ = probes;
  last_expanded_ = kInfinity;
  measured_.frontier.clear();
  estimated_.clear();
  backlog_.clear();
  // A probe has read a node's SQ8 code long before the node is expanded.
  using Parts = BlockPrefetcher::Parts;
  prefetcher_.plan(*walk.graph, probes ? Parts::slots_and_edge_codes : Parts::all);
  Frontier::Pusher pusher(estimated_, seeds.size());
  std::array<Node, kBatch> nodes{};
  float* squares = backlog_.room();
  std::fill_n(squares, kBatch, kInfinity);
  for (std::size_t i = 0; i < seeds.size(); ++i) {
    pusher.push(squares[i] = seeds[i].square, nodes[i] = seeds[i].node,
                seeds[i].square < kInfinity);
  }
  backlog_.keep(nodes.data());
}

/// NeedProbing of Algorithm 5, where a candidate beyond the limit counts as none. An eager walk
/// takes an estimate whenever it is the nearest candidate.
bool RabitqExpander::needs_probing(float limit) const {
  const float measured = measured_.frontier.nearest().square;
  if (!(estimated_.nearest().square < measured)) return false;
  return !probes_ || measured >= limit || measured > last_expanded_;
}

std::optional<Neighbor> RabitqExpander::take_nearest(WalkState& walk, Node upcoming) {
  const float limit = walk.results.limit();
  const bool is_estimate = needs_probing(limit);
  Frontier& frontier = is_estimate ? estimated_ : measured_.frontier;
  const Neighbor taken = frontier.nearest();
  guessed_ = kNoNode;
  if (upcoming != kNoNode) prefetcher_.begin(upcoming);
  frontier.pop(*walk.kernels, limit);
  if (upcoming == kNoNode) {
    guessed_ = nearest().square < limit ? nearest().node : taken.node;
    BlockPrefetcher::fetch_addresses(*walk.graph, guessed_);
    prefetcher_.begin(guessed_);
  }
  prefetcher_.fetch_part();

  if (!is_estimate) return taken;
  if (probes_) {
    add(walk, taken.node);
    return std::nullopt;
  }
  const Node node = taken.node;
  if (walk.visited.insert({&node, 1}, walk.graph->adjacency()).empty()) return std::nullopt;
  float square = 0;
  walk.graph->points().measure(walk.query, {&node, 1}, &square);
  ++walk.stats.exact_distances;
  walk.results.offer({square, node});
  return Neighbor{square, node};
}

void RabitqExpander::expand(WalkState& walk, Neighbor from) {
  prefetcher_.fetch_part();
  last_expanded_ = from.square;
  if (from.square < walk.table.noise_floor) {
    prefetcher_.fetch_part();
    measured_.add(walk, walk.graph->slots(from.node));
  } else {
    estimate_neighbors(walk, from);
  }
  const Certificate& certificate = walk.graph->certificate();
  if (certificate.holds()) measured_.add(walk, certificate.edges(from.node));
}

void RabitqExpander::estimate_neighbors(WalkState& walk, Neighbor from) {
  const Adjacency& adjacency = walk.graph->adjacency();
  const EdgeCodes& codes = *walk.graph->edge_codes();
  const std::span<const Node> slots = adjacency.slots(from.node);
  const float limit = walk.results.limit();
  Frontier::Pusher pusher(estimated_, slots.size());
  backlog_.approach(from.square);
  const float cut = std::min(limit, backlog_.horizon());
  for (std::size_t batch = 0; batch * kBatch < slots.size(); ++batch) {
    const Node* targets = &slots[batch * kBatch];
    float* estimates = backlog_.room();
    std::uint32_t near =
        walk.kernels->estimate(walk.table.table, codes.batch(from.node, batch), from.square, cut,
                               estimates, prefetcher_.left_to_fastscan(batch));
    backlog_.keep(targets);
    for (; near != 0; near &= near - 1) {
      const std::size_t i = std::countr_zero(near);
      const Node node = adjacency.clamp(targets[i]);
      pusher.push(estimates[i], node, !walk.visited.contains(node));
    }
    prefetcher_.fetch_part();
  }
  walk.stats.estimated_distances += slots.size();
}

void RabitqExpander::draw_on_backlog(WalkState& walk) {
  const float limit = walk.results.limit();
  backlog_.tidy(*walk.kernels, limit, [&](Node node) {
    return !walk.visited.contains(walk.graph->adjacency().clamp(node));
  });
  while (backlog_.horizon() < limit && !(estimated_.nearest().square < backlog_.horizon())) {
    const std::size_t count = backlog_.widen(*walk.kernels, limit);
    Frontier::Pusher pusher(estimated_, count);
    for (std::size_t i = 0; i < count; ++i) {
      const Neighbor candidate = backlog_.admitted(i);
      const Node node = walk.graph->adjacency().clamp(candidate.node);
      pusher.push(candidate.square, node, !walk.visited.contains(node));
    }
  }
}

void RabitqExpander::end_step(WalkState& walk) {
  prefetcher_.fetch_part();
  draw_on_backlog(walk);
  // Where all distances are alike, the horizon lets in far too many, and each step would read them.
  if (estimated_.is_long()) backlog_.retreat(estimated_.shorten(*walk.kernels, backlog_.wanted()));
  const Neighbor next = nearest();
  if (next.square < kInfinity) walk.visited.prefetch_bit(next.node);
  const bool guessed_wrong = guessed_ != kNoNode && guessed_ != next.node;
  if (guessed_wrong && !probes_ && next.square < walk.results.limit()) {
    BlockPrefetcher::fetch_addresses(*walk.graph, next.node);
    prefetcher_.fetch_whole(next.node);
  }
}

}  // namespace deltaemg
