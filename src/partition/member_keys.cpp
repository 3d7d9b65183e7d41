#include "partition/member_keys.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace deltaemg {

std::size_t MemberKeys::estimate(const Partitions& partitions, const ClusterOrder& order,
                                 std::span<const ClusterOrder::Place> clusters) {
  members_.clear();
  std::size_t count = 0;
  for (std::size_t i = 0; i < clusters.size(); ++i) {
    if (i + 1 < clusters.size()) partitions.prefetch_cluster(clusters[i + 1].cluster);
    const Partitions::Cluster& cluster = partitions.clusters[clusters[i].cluster];
    const MemberBounds bound = order.bounds_of(clusters[i].cluster);
    keys_.resize(std::max(keys_.size(), slots() + cluster.batches.size() * kBatch));
    partitions.codes.in_groups(cluster.batches, [&](std::size_t /*first*/, auto batches) {
      for (const std::size_t batch : batches) {
        float* keys = &keys_[slots()];
        for (std::uint32_t empty = ~bound(batch, kInfinity, keys); empty != 0; empty &= empty - 1)
          keys[std::countr_zero(empty)] = kInfinity;
        members_.push_back(&partitions.members[batch * kBatch]);
      }
    });
    count += cluster.size;
  }
  positions_.resize(std::max(positions_.size(), slots()));
  return count;
}

float MemberKeys::cut(std::size_t fewest, std::size_t most) const {
  return std::nextafter(kernels().find_cut(keys_.data(), slots(), fewest, most), kInfinity);
}

std::span<const Neighbor> MemberKeys::between(float low, float high) {
  chosen_.resize(
      kernels().select_between(keys_.data(), slots(), low, high, positions_.data()).count);
  for (std::size_t i = 0; i < chosen_.size(); ++i) {
    const std::size_t at = positions_[i];
    chosen_[i] = {keys_[at], members_[at / kBatch][at % kBatch]};
  }
  return chosen_;
}

}  // namespace deltaemg
