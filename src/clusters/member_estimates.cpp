#include "clusters/member_estimates.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace deltaemg {

std::size_t MemberEstimates::estimate(const Clusters& clusters, const ClusterOrder& order,
                                      std::span<const ClusterOrder::Place> places) {
  members_.clear();
  std::size_t count = 0;
  for (std::size_t i = 0; i < places.size(); ++i) {
    if (i + 1 < places.size()) clusters.prefetch_cluster(places[i + 1].cluster);
    const Clusters::Cluster& cluster = clusters[places[i].cluster];
    const MemberBounds bound = order.bounds_of(places[i].cluster);
    squares_.resize(std::max(squares_.size(), slots() + cluster.batches.size() * kBatch));
    clusters.codes.in_groups(cluster.batches, [&](std::size_t /*first*/, auto batches) {
      for (const std::size_t batch : batches) {
        float* squares = &squares_[slots()];
        for (std::uint32_t empty = ~bound(batch, kInfinity, squares); empty != 0;
             empty &= empty - 1)
          squares[std::countr_zero(empty)] = kInfinity;
        members_.push_back(&clusters.members[batch * kBatch]);
      }
    });
    count += cluster.size;
  }
  positions_.resize(std::max(positions_.size(), slots()));
  return count;
}

float MemberEstimates::cut(std::size_t fewest, std::size_t most) const {
  return std::nextafter(kernels().find_cut(squares_.data(), slots(), fewest, most), kInfinity);
}

std::span<const Neighbor> MemberEstimates::between(float low, float high) {
  chosen_.resize(
      kernels().select_between(squares_.data(), slots(), low, high, positions_.data()).count);
  for (std::size_t i = 0; i < chosen_.size(); ++i) {
    const std::size_t at = positions_[i];
    chosen_[i] = {squares_[at], members_[at / kBatch][at % kBatch]};
  }
  return chosen_;
}

}  // namespace deltaemg
