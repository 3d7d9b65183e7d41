// One query's view of the clusters: in which order to scan them, and lower bounds of the distances
// to their members.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "clusters/clusters.hpp"
#include "vectors/ramp.hpp"

namespace deltaemg {

/// How much of the clusters a scan looks at, and how closely.
struct ScanDepth {
  /// The *deep search*. Its bounds come from the random rotation, so it needs no sample: for any
  /// query it loses one in 4,000 of the nodes right at the limit, and far fewer of those within it.
  static ScanDepth deep() { return {.standard_errors = 3.5F}; }

  /// It takes the nearest clusters until they hold this share of all members.
  float share = 1;
  /// A member's *bound* is RaBitQ's estimate of its squared distance, less so many standard errors.
  /// With these, a node exactly at the limit is lost with a chance of 0.8%, and one that is nearer
  /// far more seldom. Each tenth more lets about a fifth more nodes through to be measured.
  float standard_errors = 2.4F;
  /// It gives up once it has measured more members than this.
  double most_measured = kInfinity;
  /// Once it has scanned its share, it goes on to that for the k-th squared distance found.
  Ramp ramp{};
  /// It measures up to so many members at once, at most 64. With fewer, its limit falls sooner.
  std::size_t together = 64;
  /// It measures members from their vectors. Where their codes lie in a file too, that is one read
  /// in place of two, and the limit needs no slack.
  bool by_vectors = false;
  /// Without bounds, it reads none of the clusters' codes, and measures every member.
  bool has_bounds = true;

  /// The ramp is of the calibration's threshold, whose cube the share follows.
  [[nodiscard]] float share_for(float kth) const {
    const float factor = ramp.at(kth);
    return share * factor * factor * factor;
  }
};

/// The bounds of one cluster's members. They are statistical, and calibration counts the neighbours
/// that they lose.
struct MemberBounds {
  /// Writes one for each of the kBatch slots in that batch, and returns the mask of the members
  /// whose bound is below `limit`.
  std::uint32_t operator()(std::size_t batch, float limit, float* out) const {
    // Most of a cluster's batches lie one after another. FastScan fetches nearly half of one.
    const std::byte* next = clusters.codes.hint(std::min(batch + 2, clusters.batches.size() - 1));
    if (!is_cached) prefetch(next + 2 * table.bits, clusters.codes.stride() - 2 * table.bits);
    return clusters.batches[batch].filled &
           estimate(table, clusters.codes.row(batch), to_centroid, limit, out, next);
  }

  const Clusters& clusters;
  decltype(Kernels::estimate) estimate;
  LookupTable table;  ///< Its offset has the standard errors in it.
  float to_centroid;
  bool is_cached = false;  ///< Whether another query has just read the cluster.
};

class ClusterOrder {
 public:
  struct Place {
    Node cluster;
    float share_before;  ///< That of the members in the clusters before it.
  };

  /// Prepares each order for the query whose point in the Space stands at the same position. They
  /// share one pass over the centroids.
  static void reset_all(const Clusters& clusters, const Space& space, const Quantizer& quantizer,
                        ScanDepth depth, std::span<const float* const> points,
                        std::span<ClusterOrder* const> orders);

  /// Those that the depth may take, nearest first.
  [[nodiscard]] std::span<const Place> clusters() const { return order_; }
  /// How many of them it takes to hold that share.
  [[nodiscard]] std::size_t count_for(float share) const {
    if (share >= 1) return order_.size();
    return std::ranges::lower_bound(order_, share, {}, &Place::share_before) - order_.begin();
  }
  [[nodiscard]] MemberBounds bounds_of(std::size_t cluster) const;

 private:
  void sort_nearest(std::span<const float> squares);

  const Clusters* clusters_ = nullptr;
  ScanDepth depth_;
  decltype(Kernels::estimate) estimate_ = nullptr;
  QueryTable table_;
  std::vector<float> distances_;
  std::vector<Place> order_;
};

}  // namespace deltaemg
