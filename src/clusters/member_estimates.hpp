// The bounds of all members of a few clusters in one array, from which the least are picked without
// a branch for each.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "clusters/cluster_order.hpp"

namespace deltaemg {

class MemberEstimates {
 public:
  /// Of those clusters of the order. Returns how many members they have.
  std::size_t estimate(const Clusters& clusters, const ClusterOrder& order,
                       std::span<const ClusterOrder::Place> places);

  /// From `fewest` to `most` of the squares lie below it, unless ties or a lack of squares forbid
  /// that.
  [[nodiscard]] float cut(std::size_t fewest, std::size_t most) const;
  /// The members with squares from `low` to below `high`. They last until the next call. A damaged
  /// mapped file may give a node that is out of range.
  std::span<const Neighbor> between(float low, float high);

 private:
  [[nodiscard]] std::size_t slots() const { return members_.size() * kBatch; }

  std::vector<const Node*> members_;  ///< Of each batch.
  std::vector<float> squares_;
  std::vector<std::uint32_t> positions_;
  std::vector<Neighbor> chosen_;
};

}  // namespace deltaemg
