#include "graph/pruner.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "graph/occlusion.hpp"
#include "graph/tune.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kNoRow = std::numeric_limits<std::size_t>::max();
/// Distinct vectors at distance 0 (multiples, under cosine) never occlude, and would take all slots.
constexpr std::size_t kMostTwins = 2;

}  // namespace

void Pruner::adopt(const std::vector<Neighbor>& candidates) {
  nodes_.clear();
  lengths_.clear();
  float last = 0;
  for (const Neighbor& candidate : candidates) {
    if (candidate.key == 0 && nodes_.size() >= kMostTwins) continue;
    // Lengths rise strictly, so that of two equally far candidates the first can occlude the other.
    last = std::max(std::sqrt(candidate.key), last * (1 + 0x1p-22F));
    nodes_.push_back(candidate.node);
    lengths_.push_back(last);
  }
  row_starts_.assign(nodes_.size(), kNoRow);
  rows_used_ = 0;
}

const float* Pruner::distances_after(std::size_t position) {
  if (row_starts_[position] == kNoRow) {
    const auto later = std::span(nodes_).subspan(position + 1);
    if (rows_.size() < rows_used_ + later.size()) rows_.resize(2 * rows_used_ + later.size());
    graph_->store.aim_sketch(nodes_[position], probe_);
    graph_->store.measure(probe_, later, rows_.data() + rows_used_);
    row_starts_[position] = rows_used_;
    rows_used_ += later.size();
  }
  return rows_.data() + row_starts_[position];
}

void Pruner::use_scale(std::size_t t) {
  // Past the last candidate the scale goes on growing, so that a search on t can always fill.
  const std::size_t count = lengths_.size();
  const float beyond = std::max(1.0F, static_cast<float>(t) / static_cast<float>(count));
  const float scale = std::max(lengths_[std::min(t, count) - 1] * beyond, 0x1p-100F);
  const float least = TUNE(FLOOR, 0);
  deltas_.resize(count);
  for (std::size_t i = 0; i < count; ++i) deltas_[i] = std::max(1 - lengths_[i] / scale, least);
}

void Pruner::select(std::vector<std::uint32_t>& chosen) {
  const std::size_t count = nodes_.size();
  chosen.clear();
  occluded_.assign(count, 0);
  for (std::size_t x = 0; x < count; ++x) {
    if (occluded_[x] != 0) continue;
    chosen.push_back(static_cast<std::uint32_t>(x));
    if (chosen.size() == graph_->settings.degree) return;
    const float length = lengths_[x];
    if (length == 0) continue;
    const float* row = distances_after(x);
    for (std::size_t v = x + 1; v < count; ++v) {
      occluded_[v] |= occludes(length, lengths_[v], row[v - x - 1], deltas_[v]) ? 1 : 0;
    }
  }
}

EdgeList Pruner::choose(const Graph& graph, const std::vector<Neighbor>& candidates, bool fill, bool merging) {
  const Settings& settings = graph.settings;
  graph_ = &graph;
  adopt(candidates);
  if (nodes_.empty()) return {};
  if (settings.t > 0) {
    use_scale(std::min(merging ? size_t(TUNE(MT, 1)) : settings.t, nodes_.size()));
  } else {
    deltas_.assign(nodes_.size(), static_cast<float>(settings.delta));
  }
  select(firm_);

  EdgeList list{{}, firm_.size()};
  list.nodes.reserve(settings.degree);
  for (const std::uint32_t position : firm_) list.nodes.push_back(nodes_[position]);
  if (!fill || firm_.size() == settings.degree) return list;

  // The degree is not strictly monotonic in t, so no t may give it exactly: take one that gives
  // enough, and let the nearest candidates make up for any shortfall.
  std::size_t low = 1;
  std::size_t high = 3 * nodes_.size();
  while (low < high && nodes_.size() > settings.degree) {
    const std::size_t middle = (low + high) / 2;
    use_scale(middle);
    select(wider_);
    if (wider_.size() < settings.degree) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  use_scale(high);
  select(wider_);
  for (std::uint32_t position = 0; position < nodes_.size(); ++position) wider_.push_back(position);
  occluded_.assign(nodes_.size(), 0);
  for (const std::uint32_t position : firm_) occluded_[position] = 1;
  for (const std::uint32_t position : wider_) {
    if (list.nodes.size() == settings.degree) break;
    if (std::exchange(occluded_[position], 1) == 0) list.nodes.push_back(nodes_[position]);
  }
  return list;
}

}  // namespace deltaemg
