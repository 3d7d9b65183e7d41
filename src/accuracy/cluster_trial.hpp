// What scans of the clusters would find for one query, and cost, at every share. It is worked out
// from the true neighbours, without running them.
#pragma once

#include <cstddef>
#include <vector>

#include "accuracy/threshold.hpp"
#include "accuracy/truth.hpp"
#include "search/cluster_scan.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {

/// Of a method that scans the clusters.
inline ScanDepth depth_of(Method method, float share = 1, const Ramp& ramp = {}) {
  if (method != Method::sparing) return {.share = share, .ramp = ramp};
  // On a million text embeddings, narrower bounds than these cannot reach recall 0.99.
  return {
      .share = share, .standard_errors = 1.25F, .ramp = ramp, .together = 16, .by_vectors = true};
}

class ClusterTrial {
 public:
  /// The corpus must have clusters.
  ClusterTrial(const Corpus& corpus, const Eligible& eligible, const PreparedQuery& query,
               Method method);

  /// A scan's limit never falls below this, so a node whose bound is lower is surely measured.
  /// `nearest` are the query's true neighbours: the more ranks beyond `rank`, the tighter it is.
  static float least_limit(std::span<const TrueNeighbor> nearest, std::size_t rank, float floor);

  struct Chance {
    ThresholdIndex threshold;  ///< The lowest whose share holds the node's cluster.
    float bound;               ///< It is measured if the limit is above this.
  };
  [[nodiscard]] Chance chance_of(Node node) const;

  /// For a scan with that rank and least limit: the cost that each threshold adds, ascending.
  [[nodiscard]] std::vector<AddedCost> costs(std::size_t rank, float limit);

 private:
  const Clusters& clusters_;
  CostModel costs_;
  ClusterOrder order_;
  std::vector<float> shares_before_;  ///< For each cluster.
  /// Those of the first batch of each cluster, which stands for the others. `costs` makes them.
  std::vector<float> sampled_bounds_;
};

}  // namespace deltaemg
