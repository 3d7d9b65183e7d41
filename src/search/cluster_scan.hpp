// The scan of a query's nearest clusters. FastScan rules out most members, and the rest are
// measured. It proves nothing: its recall is calibrated, like a walk's.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "clusters/cluster_order.hpp"
#include "deltaemg/results.hpp"
#include "search/corpus.hpp"
#include "search/kth_bound.hpp"

namespace deltaemg {

/// One query's part in such a scan.
class ClusterScan {
 public:
  /// Members are ruled out by the distance so many ranks beyond the last that is wanted. Otherwise
  /// the last neighbour would always lie right at the limit.
  static constexpr std::size_t kSpareRanks = 4;

  /// For the nearest `rank` nodes, and all within the squared distance `floor`. At rank 0, that is
  /// the limit from the start. `seeds` are those that a walk has found. The query must outlive the
  /// scan.
  void reset(const Points& points, PreparedQuery& query, std::size_t rank, float floor,
             std::span<const Neighbor> seeds);

  /// Nodes to leave out.
  void hide(std::span<const Node> nodes);

  /// As those of a Walk, for the rank with its spare ones. `kth` errs on the high side.
  [[nodiscard]] std::span<const Neighbor> found() const { return found_; }
  [[nodiscard]] float kth() const { return kth_.value(); }
  /// Without the spare ones.
  [[nodiscard]] float square_at_rank() const;
  /// The estimates rule out too few of this query's members, so the proven scan must answer.
  [[nodiscard]] bool gave_up() const { return gave_up_; }
  [[nodiscard]] const Stats& stats() const { return stats_; }

  /// Scans to that depth for each query. Beyond each one's first few clusters, a
  /// cluster is read once for all. A query's result does not depend on the others.
  static void run(const Corpus& corpus, const Eligible& eligible, ScanDepth depth,
                  std::span<ClusterScan> scans);

 private:
  static constexpr std::size_t kMostWaiting = 192;

  [[nodiscard]] float limit() const { return std::max(kth_.value(), floor_); }
  void scan_own_clusters(const Clusters& clusters, const Eligible& eligible,
                         std::span<const ClusterOrder::Place> places);
  void measure_cluster(const Clusters& clusters, const Eligible& eligible, std::size_t cluster);
  void scan_cluster(const Clusters& clusters, const Eligible& eligible, std::size_t cluster,
                    bool is_cached);
  /// Each query goes on until its clusters hold `share_of(scan)`.
  template <class Share>
  static void scan_together(const Clusters& clusters, const Eligible& eligible,
                            std::span<ClusterScan> scans, Share share_of);
  /// The member has passed its bound, which is its square.
  void wait(const Clusters& clusters, const Eligible& eligible, Neighbor member);
  void lower_limit(float length, float slack);
  void measure(std::span<const Node> nodes);
  /// Measures the waiting members whose bound is below the limit. The most promising go first,
  /// since each lowers the limit for the rest.
  void measure_waiting();
  /// Those that it found while its limit was higher.
  void drop_far_ones();

  const Points* points_ = nullptr;
  PreparedQuery* query_ = nullptr;
  /// A filter that has no bits. It costs more than a measure, so it is asked last.
  const Selection* test_ = nullptr;
  ClusterOrder order_;
  float floor_ = 0;
  float margin_ = 1;
  std::size_t rank_ = 0;
  std::size_t clusters_done_ = 0;
  std::size_t together_ = 0;
  double most_measured_ = 0;
  double most_passing_ = 1;  ///< The share of members that it may measure before it gives up.
  std::size_t telling_ = 0;  ///< That counts once it has measured so many.
  bool has_bounds_ = true;
  bool gave_up_ = false;
  KthBound kth_;
  std::vector<Node> seeds_;  ///< Sorted, with the hidden nodes.
  std::size_t waiting_ = 0;  ///< So many members have passed their bound, and are not yet measured.
  std::array<Node, kMostWaiting> waiting_nodes_;
  std::array<float, kMostWaiting> waiting_bounds_;
  std::vector<Neighbor> found_;
  std::vector<float> least_lengths_;  ///< For each of those.
  Stats stats_;
};

}  // namespace deltaemg
