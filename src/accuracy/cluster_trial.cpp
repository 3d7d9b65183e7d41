#include "accuracy/cluster_trial.hpp"

#include <algorithm>
#include <array>
#include <bit>

namespace deltaemg {

ClusterTrial::ClusterTrial(const Corpus& corpus, const Eligible& eligible,
                           const PreparedQuery& query, Method method)
    : clusters_(corpus.clusters), costs_(corpus, eligible), shares_before_(clusters_.size()) {
  ClusterOrder::reset_all(clusters_, corpus.graph.space(), corpus.graph.quantizer(),
                          depth_of(method), std::array{query.point.data()}, std::array{&order_});
  for (const auto& [cluster, share] : order_.clusters()) shares_before_[cluster] = share;
}

float ClusterTrial::least_limit(std::span<const TrueNeighbor> nearest, std::size_t rank,
                                float floor) {
  if (nearest.empty()) return floor;
  // Until a node is found, the limit comes from other nodes, and so lies one rank farther out.
  const double distance =
      nearest[std::min(rank + ClusterScan::kSpareRanks, nearest.size() - 1)].distance;
  return std::max(floor, static_cast<float>(distance * distance));
}

ClusterTrial::Chance ClusterTrial::chance_of(Node node) const {
  const Clusters& whole = clusters_.whole();
  const auto slot = whole.slot_of(node);
  if (!slot) return {0, -kInfinity};
  std::array<float, kBatch> bounds;
  const std::size_t cluster = whole.batches[*slot / kBatch].cluster;
  const MemberBounds own = order_.bounds_of(cluster);
  MemberBounds{whole, own.estimate, own.table, own.to_centroid}(*slot / kBatch, 0, bounds.data());
  return {threshold_for_share(shares_before_[cluster]), bounds[*slot % kBatch]};
}

std::vector<AddedCost> ClusterTrial::costs(std::size_t rank, float limit) {
  for (std::size_t cluster = sampled_bounds_.size() / kBatch; cluster < shares_before_.size();
       ++cluster) {
    std::array<float, kBatch> bounds;
    const std::vector<std::uint32_t>& batches = clusters_[cluster].batches;
    const std::uint32_t filled =
        batches.empty() ? 0 : order_.bounds_of(cluster)(batches[0], kInfinity, bounds.data());
    for (std::uint32_t empty = ~filled; empty != 0; empty &= empty - 1)
      bounds[std::countr_zero(empty)] = kInfinity;
    sampled_bounds_.insert(sampled_bounds_.end(), bounds.begin(), bounds.end());
  }
  std::vector<AddedCost> added{{0, static_cast<float>(costs_.cluster_setup(rank))}};
  const double batch = costs_.cluster_batch();
  const double node = costs_.cluster_member();
  for (const auto& [cluster, share_before] : order_.clusters()) {
    const auto batches = static_cast<double>(clusters_[cluster].batches.size());
    const auto size = static_cast<double>(clusters_[cluster].size);
    const float* bounds = &sampled_bounds_[cluster * kBatch];
    const auto passing =
        std::count_if(bounds, bounds + kBatch, [&](float bound) { return bound < limit; });
    const double measured = static_cast<double>(passing) * std::max(1.0, size / kBatch);
    added.push_back(
        {threshold_for_share(share_before), static_cast<float>(batches * batch + measured * node)});
  }
  return added;
}

}  // namespace deltaemg
