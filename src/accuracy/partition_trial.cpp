#include "accuracy/partition_trial.hpp"

#include <algorithm>
#include <array>
#include <bit>

namespace deltaemg {

PartitionTrial::PartitionTrial(const Corpus& corpus, const Eligible& eligible,
                               const PreparedQuery& query)
    : partitions_(corpus.partitions),
      costs_(corpus, eligible),
      shares_before_(partitions_.clusters.size()) {
  ClusterOrder::reset_all(partitions_, corpus.graph.space(), corpus.graph.quantizer(), {},
                          std::array{query.point.data()}, std::array{&order_});
  for (const auto& [cluster, share] : order_.clusters()) shares_before_[cluster] = share;
}

float PartitionTrial::least_limit(std::span<const TrueNeighbor> nearest, std::size_t rank,
                                  float floor) {
  if (nearest.empty()) return floor;
  // Until a node is found, the limit comes from other nodes, and so lies one rank farther out.
  const double distance =
      nearest[std::min(rank + PartitionScan::kSpareRanks, nearest.size() - 1)].distance;
  return std::max(floor, static_cast<float>(distance * distance));
}

PartitionTrial::Chance PartitionTrial::chance_of(Node node) const {
  const auto slot = partitions_.slot_of(node);
  if (!slot) return {0, -kInfinity};
  std::array<float, kBatch> bounds;
  const std::size_t cluster = partitions_.batches[*slot / kBatch].cluster;
  order_.bounds_of(cluster)(*slot / kBatch, 0, bounds.data());
  return {threshold_for_share(shares_before_[cluster]), bounds[*slot % kBatch]};
}

std::vector<AddedCost> PartitionTrial::costs(std::size_t rank, float limit) {
  for (std::size_t cluster = sampled_bounds_.size() / kBatch; cluster < shares_before_.size();
       ++cluster) {
    std::array<float, kBatch> bounds;
    const std::vector<std::uint32_t>& batches = partitions_.clusters[cluster].batches;
    const std::uint32_t filled =
        batches.empty() ? 0 : order_.bounds_of(cluster)(batches[0], kInfinity, bounds.data());
    for (std::uint32_t empty = ~filled; empty != 0; empty &= empty - 1)
      bounds[std::countr_zero(empty)] = kInfinity;
    sampled_bounds_.insert(sampled_bounds_.end(), bounds.begin(), bounds.end());
  }
  std::vector<AddedCost> added{{0, static_cast<float>(costs_.partition_setup(rank))}};
  const double batch = costs_.partition_batch();
  const double node = costs_.partition_member();
  for (const auto& [cluster, share_before] : order_.clusters()) {
    const auto batches = static_cast<double>(partitions_.clusters[cluster].batches.size());
    const auto size = static_cast<double>(partitions_.clusters[cluster].size);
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
