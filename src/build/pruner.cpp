#include "build/pruner.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "build/occlusion.hpp"

namespace deltaemg {
namespace {

/// Distinct vectors at distance 0 (multiples, under cosine) never occlude, and would take all
/// slots.
constexpr std::size_t kMostTwins = 2;
constexpr float kNotOccluded = -kInfinity;

/// δ = 1 − length / scale, solved for the scale.
float scale_for(float length, float delta) { return length / std::max(1 - delta, 1e-6F); }

}  // namespace

void Pruner::adopt(std::span<const Neighbor> candidates) {
  candidates_.clear();
  float last = 0;
  for (const Neighbor& candidate : candidates) {
    if (candidate.square == 0 && candidates_.size() >= kMostTwins) continue;
    // Lengths rise strictly, so that of two equally far candidates the first can occlude the other.
    last = std::max(std::sqrt(candidate.square), last * (1 + 0x1p-22F));
    candidates_.push_back({candidate.node, last, kNotOccluded, 0});
  }
  chosen_.clear();
  chosen_lengths_.clear();
  waiting_.clear();
}

void Pruner::take(const Candidate& candidate) {
  chosen_.push_back(candidate.node);
  chosen_lengths_.push_back(candidate.length);
}

bool Pruner::is_occluded(Candidate& candidate, float delta) {
  std::array<Node, 4> nodes{};
  std::array<float, 4> lengths{};
  std::array<float, 4> squared{};
  for (bool prepared = false; candidate.depth <= delta; prepared = true) {
    std::size_t count = 0;
    for (std::size_t& i = candidate.compared; i < chosen_.size() && count < nodes.size(); ++i) {
      nodes[count] = chosen_[i];
      lengths[count] = chosen_lengths_[i];
      count += lengths[count] > 0 && lengths[count] < candidate.length ? 1 : 0;
    }
    if (count == 0) return false;
    if (!prepared) graph_->points().prepare_node_from_code(candidate.node, query_);
    graph_->points().measure(query_, {nodes.data(), count}, squared.data());
    for (std::size_t i = 0; i < count; ++i) {
      candidate.depth =
          std::max(candidate.depth, occlusion_depth(lengths[i], candidate.length, squared[i]));
    }
  }
  return true;
}

/// The paper bisects t until the degree is exactly M, but the degree is not strictly monotonic in
/// t, so there may be no such t. This raises the scale instead, just enough for one more edge each
/// time.
void Pruner::fill_degree() {
  std::ranges::make_heap(waiting_, std::greater());
  while (!waiting_.empty() && chosen_.size() < graph_->settings().degree) {
    std::ranges::pop_heap(waiting_, std::greater());
    Candidate& candidate = candidates_[waiting_.back().second];
    const float next_scale = waiting_.size() > 1 ? waiting_.front().first : kInfinity;
    if (is_occluded(candidate, std::max(candidate.depth, 1 - candidate.length / next_scale))) {
      waiting_.back().first = scale_for(candidate.length, candidate.depth);
      std::ranges::push_heap(waiting_, std::greater());
    } else {
      take(candidate);
      waiting_.pop_back();
    }
  }
}

EdgeList Pruner::choose(const Graph& graph, std::span<const Neighbor> candidates, std::size_t t,
                        bool fill) {
  const Settings& settings = graph.settings();
  graph_ = &graph;
  adopt(candidates);
  if (candidates_.empty()) return {};
  const float scale = candidates_[std::clamp<std::size_t>(t, 1, candidates_.size()) - 1].length;
  for (std::uint32_t i = 0; i < candidates_.size() && chosen_.size() < settings.degree; ++i) {
    Candidate& candidate = candidates_[i];
    // The paper's δ turns negative beyond the scale. That leaves no long edge and no way out of a
    // cluster, and searches take a tenth longer, so here it stops at 0.
    const float adaptive = candidate.length < scale ? 1 - candidate.length / scale : 0;
    if (is_occluded(candidate, settings.t > 0 ? adaptive : static_cast<float>(settings.delta))) {
      waiting_.emplace_back(scale_for(candidate.length, candidate.depth), i);
    } else {
      take(candidate);
    }
  }
  const std::size_t pruned = chosen_.size();
  if (fill) fill_degree();
  return {chosen_, pruned};
}

}  // namespace deltaemg
