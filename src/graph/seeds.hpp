// Where a walk starts: the few nodes that FastScan finds nearest to the query, among the entry
// points or among the members of the nearest clusters.
//
// Entry points are quick, and suit data that is all of one piece. Where it falls into many small
// islands, a walk from them may never come to the right one, and the clusters do. The graph then
// leads to the neighbours that lie in other clusters.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "clusters/member_estimates.hpp"
#include "graph/walk_state.hpp"

namespace deltaemg {

inline constexpr std::size_t kMostSeeds = kBatch;

class Seeds {
 public:
  /// A start in the clusters reads about so many of them.
  static constexpr std::size_t kClusters = 6;

  // Each gives nodes with their estimates, and leaves out those that the walk has visited. Memory
  // lies idle meanwhile, so it fetches the `prefetch_queue`: Quantizer::fetched_bytes of each.
  std::span<const Neighbor> among_entries(WalkState& walk, bool hides_any,
                                          std::span<const std::byte* const> prefetch_queue);
  std::span<const Neighbor> among_clusters(WalkState& walk, const Clusters& clusters,
                                           std::span<const std::byte* const> prefetch_queue);

 private:
  std::array<Neighbor, kMostSeeds> seeds_{};
  std::vector<float> squares_;
  ClusterOrder order_;
  MemberEstimates members_;
};

}  // namespace deltaemg
