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
  keys_.resize(std::max(keys_.size(), count));
  for (std::size_t i = 0; i * kBatch < count; ++i) {
    const std::byte* batch = entries.batches.data() + i * batch_bytes;
    walk.kernels->estimate(walk.table.table, batch, walk.table.squared_norm, 0, &keys_[i * kBatch],
                           i < prefetch_queue.size() ? prefetch_queue[i] : batch);
  }
  walk.stats.estimated_distances += count;
  for (std::size_t i = 0; i < count && hides_any; ++i) {
    if (walk.visited.contains(entries.nodes[i])) keys_[i] = kInfinity;
  }
  Node last = kNoNode;
  for (Neighbor& seed : std::span(seeds_).first(kEntrySeeds)) {
    const std::size_t at =
        walk.kernels->drop_and_find_nearest(keys_.data(), entries.nodes.data(), count, last);
    seed = {keys_[at], last = entries.nodes[at]};
  }
  return std::span(seeds_).first(kEntrySeeds);
}

std::span<const Neighbor> Seeds::among_clusters(WalkState& walk, const Partitions& partitions,
                                                std::span<const std::byte* const> prefetch_queue) {
  const Graph& graph = *walk.graph;
  for (const std::byte* start : prefetch_queue) prefetch(start, graph.quantizer().fetched_bytes());
  const ScanDepth depth{.share = kClusters / static_cast<float>(partitions.clusters.size()),
                        .standard_errors = 0};
  ClusterOrder::reset_all(partitions, graph.space(), graph.quantizer(), depth,
                          std::array<const float*, 1>{walk.query.point.data()},
                          std::array{&order_});
  walk.stats.exact_distances += partitions.clusters.size();  // To the centroids.
  walk.stats.estimated_distances += members_.estimate(partitions, order_, order_.clusters());
  const auto near = members_.between(-kInfinity, members_.cut(kMostSeeds / 2, kMostSeeds));
  std::size_t count = 0;
  for (const auto& [key, member] : near.first(std::min(near.size(), kMostSeeds))) {
    seeds_[count] = {key, graph.adjacency().clamp(member)};
    count += walk.visited.contains(seeds_[count].node) ? 0 : 1;
  }
  return std::span(seeds_).first(count);
}

}  // namespace deltaemg
