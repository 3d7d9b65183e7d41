#include "graph/seeds.hpp"

#include <algorithm>

namespace deltaemg {
namespace {

constexpr std::size_t kEntrySeeds = 4;

}  // namespace

std::span<const Neighbor> Seeds::among_entries(WalkState& walk, bool hides_any,
                                               std::span<const std::byte* const> prefetch_queue) {
  const EntryPoints& entries = walk.graph->entries();
  const std::size_t batch_bytes = walk.graph->quantizer().batch_bytes();
  const std::size_t count = entries.nodes.size();
  squares_.resize(std::max(squares_.size(), count));
  for (std::size_t i = 0; i * kBatch < count; ++i) {
    const std::byte* batch = entries.batches.data() + i * batch_bytes;
    walk.kernels->estimate(walk.table.table, batch, walk.table.squared_norm, 0,
                           &squares_[i * kBatch],
                           i < prefetch_queue.size() ? prefetch_queue[i] : batch);
  }
  walk.stats.estimated_distances += count;
  for (std::size_t i = 0; i < count && hides_any; ++i) {
    if (walk.visited.contains(entries.nodes[i])) squares_[i] = kInfinity;
  }
  Node last = kNoNode;
  for (Neighbor& seed : std::span(seeds_).first(kEntrySeeds)) {
    const std::size_t at =
        walk.kernels->drop_and_find_nearest(squares_.data(), entries.nodes.data(), count, last);
    seed = {squares_[at], last = entries.nodes[at]};
  }
  return std::span(seeds_).first(kEntrySeeds);
}

std::span<const Neighbor> Seeds::among_clusters(WalkState& walk, const Clusters& clusters,
                                                std::span<const std::byte* const> prefetch_queue) {
  const Graph& graph = *walk.graph;
  for (const std::byte* start : prefetch_queue) prefetch(start, graph.quantizer().fetched_bytes());
  const ScanDepth depth{.share = kClusters / static_cast<float>(clusters.size()),
                        .standard_errors = 0};
  ClusterOrder::reset_all(clusters, graph.space(), graph.quantizer(), depth,
                          std::array<const float*, 1>{walk.query.point.data()},
                          std::array{&order_});
  walk.stats.exact_distances += clusters.size();  // To the centroids.
  walk.stats.estimated_distances += members_.estimate(clusters, order_, order_.clusters());
  const auto near = members_.between(-kInfinity, members_.cut(kMostSeeds / 2, kMostSeeds));
  std::size_t count = 0;
  for (const auto& [square, member] : near.first(std::min(near.size(), kMostSeeds))) {
    seeds_[count] = {square, graph.adjacency().clamp(member)};
    count += walk.visited.contains(seeds_[count].node) ? 0 : 1;
  }
  return std::span(seeds_).first(count);
}

}  // namespace deltaemg
