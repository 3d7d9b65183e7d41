#include "search/cluster_scan.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cassert>
#include <cmath>
#include <utility>

#include "clusters/member_estimates.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

/// Each query scans so many of its nearest clusters first, which brings its limit near the last.
constexpr std::size_t kOwnClusters = 8;
/// It takes more where those have fewer than so many members for each rank.
constexpr std::size_t kOwnMembersPerRank = 16;
/// Of those clusters' members it first measures its rank and so many more, by their bounds.
constexpr std::size_t kFirstBeyondRank = 16;
/// Members are measured in groups, whose codes arrive together.
constexpr std::size_t kMostMeasured = 64;
/// Any scan measures many of its first members, while its limit falls. Only after so many, and so
/// many more for each rank, does the share that pass say anything of the rest.
constexpr std::size_t kTellingMeasures = 1024;
constexpr std::size_t kTellingMeasuresPerRank = 16;

/// Only a damaged mapped file has a member out of range.
bool is_eligible(const Clusters& clusters, const Eligible& eligible, Node member) {
  return member < clusters.whole().slots.size() && eligible.nodes->test(member);
}

}  // namespace

void ClusterScan::reset(const Points& points, PreparedQuery& query, std::size_t rank, float floor,
                        std::span<const Neighbor> seeds) {
  points_ = &points;
  query_ = &query;
  floor_ = floor;
  rank_ = rank;
  gave_up_ = false;
  margin_ = points.likely_margin(query);
  stats_ = {.partitioned = 1};
  kth_.reset(rank + kSpareRanks);
  found_.assign(seeds.begin(), seeds.end());
  least_lengths_.assign(seeds.size(), 0);
  waiting_ = 0;
  seeds_.clear();
  for (std::size_t spare = 0; rank == 0 && spare < kSpareRanks; ++spare) kth_.offer(0);
  for (const Neighbor& seed : seeds) {
    const float length = std::sqrt(seed.square);
    lower_limit(length, points.likely_slack(query, seed.node, length));
    seeds_.push_back(seed.node);
  }
  std::ranges::sort(seeds_);
}

/// Among many nodes at nearly one distance, the nearest by their codes are those whose codes err
/// low. A limit from those would rule out the others.
void ClusterScan::lower_limit(float length, float slack) {
  const float upper = length + points_->traits().limit_slack * slack;
  kth_.offer(upper * upper);
}

void ClusterScan::hide(std::span<const Node> nodes) {
  seeds_.insert(seeds_.end(), nodes.begin(), nodes.end());
  std::ranges::sort(seeds_);
}

void ClusterScan::measure(std::span<const Node> nodes) {
  assert(nodes.size() <= kMostMeasured);
  std::array<float, kMostMeasured> squares;
  points_->measure(*query_, nodes, squares.data());
  stats_.exact_distances += nodes.size();
  float reach = std::sqrt(limit());
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (!(squares[i] <= margin_ * limit())) continue;
    // The margin is for any code. This one's own slack is far less, and is in the cache now.
    const float length = std::sqrt(squares[i]);
    const float slack = points_->likely_slack(*query_, nodes[i], length);
    const float least = length - 2 * slack;
    if (least > reach || std::ranges::binary_search(seeds_, nodes[i])) continue;
    if (test_ != nullptr && !test_->contains(nodes[i])) continue;
    least_lengths_.push_back(least);
    found_.push_back({squares[i], nodes[i]});
    lower_limit(length, slack);
    reach = std::sqrt(limit());
  }
}

void ClusterScan::measure_waiting() {
  std::array<Node, kMostMeasured + 1> chosen;
  for (std::size_t most = together_ * 5 / 8; waiting_ > 0; most = together_) {
    if (static_cast<double>(stats_.exact_distances) > most_measured_) {
      gave_up_ = true;
      waiting_ = 0;
      return;
    }
    const float cut = waiting_ <= most ? kInfinity
                                       : kernels().find_cut(waiting_bounds_.data(), waiting_,
                                                            most - most / 4, most);
    const float below = limit();
    std::size_t count = 0;
    std::size_t left = 0;
    for (std::size_t i = 0; i < waiting_; ++i) {  // Without a branch, which would be mispredicted.
      const float bound = waiting_bounds_[left] = waiting_bounds_[i];
      chosen[count] = waiting_nodes_[left] = waiting_nodes_[i];
      const auto passes = static_cast<std::size_t>(bound < below);
      const auto is_next = static_cast<std::size_t>(bound <= cut) & (count < most ? 1 : 0);
      count += passes & is_next;
      left += passes & (is_next ^ 1);
    }
    waiting_ = left;
    for (std::size_t i = 0; i < count; ++i) points_->prefetch_code(chosen[i]);
    measure({chosen.data(), count});
  }
}

void ClusterScan::drop_far_ones() {
  const float reach = std::sqrt(limit());
  std::size_t kept = 0;
  for (std::size_t i = 0; i < found_.size(); ++i) {
    found_[kept] = found_[i];
    kept += least_lengths_[i] <= reach ? 1 : 0;
  }
  found_.resize(kept);
  least_lengths_.assign(kept, 0);
}

inline void ClusterScan::wait(const Clusters& clusters, const Eligible& eligible, Neighbor member) {
  waiting_nodes_[waiting_] = member.node;
  waiting_bounds_[waiting_] = member.square;
  waiting_ += is_eligible(clusters, eligible, member.node) ? 1 : 0;
  if (waiting_ == kMostWaiting) measure_waiting();
}

void ClusterScan::scan_own_clusters(const Clusters& clusters, const Eligible& eligible,
                                    std::span<const ClusterOrder::Place> places) {
  thread_local MemberEstimates members;
  stats_.estimated_distances += members.estimate(clusters, order_, places);
  const std::size_t first = rank_ + kFirstBeyondRank;
  const float cut = std::min(members.cut(first, first + first / 4), limit());
  for (const Neighbor& member : members.between(-kInfinity, cut)) wait(clusters, eligible, member);
  measure_waiting();
  for (const Neighbor& member : members.between(cut, limit())) wait(clusters, eligible, member);
  measure_waiting();
}

void ClusterScan::measure_cluster(const Clusters& clusters, const Eligible& eligible,
                                  std::size_t cluster) {
  std::array<Node, kBatch> nodes;
  for (const std::size_t batch : clusters[cluster].batches) {
    std::size_t count = 0;
    for (std::uint32_t rest = clusters.batches[batch].filled; rest != 0; rest &= rest - 1) {
      nodes[count] = clusters.members[batch * kBatch + std::countr_zero(rest)];
      count += is_eligible(clusters, eligible, nodes[count]) ? 1 : 0;
    }
    measure({nodes.data(), count});
  }
}

void ClusterScan::scan_cluster(const Clusters& clusters, const Eligible& eligible,
                               std::size_t cluster, bool is_cached) {
  if (gave_up_) return;
  if (!has_bounds_) return measure_cluster(clusters, eligible, cluster);
  if (!is_cached) clusters.prefetch_cluster(cluster);
  const Clusters::Cluster& scanned = clusters[cluster];
  MemberBounds bound = order_.bounds_of(cluster);
  bound.is_cached = is_cached;
  std::array<float, kBatch> bounds;
  clusters.codes.in_groups(scanned.batches, [&](std::size_t /*first*/, auto batches) {
    for (const std::size_t batch : batches) {
      std::uint32_t near = bound(batch, limit(), bounds.data());
      for (const Node* members = &clusters.members[batch * kBatch]; near != 0; near &= near - 1) {
        const int slot = std::countr_zero(near);
        wait(clusters, eligible, {bounds[slot], members[slot]});
      }
    }
  });
  stats_.estimated_distances += scanned.size;
  gave_up_ |= stats_.exact_distances > telling_ &&
              static_cast<double>(stats_.exact_distances) >
                  most_passing_ * static_cast<double>(stats_.estimated_distances);
}

template <class Share>
void ClusterScan::scan_together(const Clusters& clusters, const Eligible& eligible,
                                std::span<ClusterScan> scans, Share share_of) {
  // For each cluster, a bit for each query that comes to it.
  const std::size_t words = Bitmap::words_for(scans.size());
  thread_local std::vector<std::uint64_t> visitors;
  visitors.assign(clusters.size() * words, 0);
  for (std::size_t i = 0; i < scans.size(); ++i) {
    ClusterScan& scan = scans[i];
    for (const std::size_t end = scan.order_.count_for(share_of(scan));
         scan.clusters_done_ < end;) {
      const std::size_t cluster = scan.order_.clusters()[scan.clusters_done_++].cluster;
      visitors[cluster * words + i / 64] |= std::uint64_t{1} << i % 64;
    }
  }
  for (std::size_t cluster = 0, at = 0; at < visitors.size(); ++cluster) {
    bool is_cached = false;
    for (std::size_t first = 0; first < scans.size(); first += 64) {
      for (std::uint64_t rest = visitors[at++]; rest != 0; rest &= rest - 1) {
        scans[first + std::countr_zero(rest)].scan_cluster(clusters, eligible, cluster,
                                                           std::exchange(is_cached, true));
      }
    }
  }
  for (ClusterScan& scan : scans) scan.measure_waiting();
}

float ClusterScan::square_at_rank() const {
  if (rank_ == 0) return 0;
  if (found_.size() < rank_) return kInfinity;
  thread_local std::vector<float> squares;
  squares.resize(found_.size());
  std::ranges::transform(found_, squares.begin(), &Neighbor::square);
  return kernels().find_cut(squares.data(), squares.size(), rank_, rank_);
}

void ClusterScan::run(const Corpus& corpus, const Eligible& eligible, ScanDepth depth,
                      std::span<ClusterScan> scans) {
  const Clusters& clusters = corpus.clusters;
  std::vector<const float*> points;
  std::vector<ClusterOrder*> orders;
  const CostModel costs(corpus, eligible);
  const double most_passing = costs.most_passing_members(depth.share);
  // Before that, giving up could save little.
  const auto worth = static_cast<std::size_t>(costs.members_worth_a_shared_scan() / 2);
  for (ClusterScan& scan : scans) {
    scan.test_ = eligible.has_bits() ? nullptr : eligible.selection;
    scan.most_passing_ = most_passing;
    scan.telling_ = std::max(kTellingMeasures + kTellingMeasuresPerRank * scan.rank_, worth);
    scan.has_bounds_ = depth.has_bounds;
    scan.most_measured_ = depth.most_measured;
    scan.together_ = std::min(depth.together, kMostMeasured);
    points.push_back(scan.query_->point.data());
    orders.push_back(&scan.order_);
  }
  ClusterOrder::reset_all(clusters, corpus.graph.space(), corpus.graph.quantizer(), depth, points,
                          orders);

  for (ClusterScan& scan : scans) {
    scan.clusters_done_ = 0;
    if (scan.rank_ == 0 || !depth.has_bounds) continue;
    const float own = static_cast<float>(kOwnMembersPerRank * (scan.rank_ + kFirstBeyondRank)) /
                      static_cast<float>(clusters.covered_count + 1);
    scan.clusters_done_ = std::min(std::max(kOwnClusters, scan.order_.count_for(own)),
                                   scan.order_.count_for(depth.share));
    scan.scan_own_clusters(clusters, eligible, scan.order_.clusters().first(scan.clusters_done_));
  }
  scan_together(clusters, eligible, scans, [&](ClusterScan&) { return depth.share; });
  if (depth.share < 1 && depth.ramp.most() > 1) {
    scan_together(clusters, eligible, scans,
                  [&](ClusterScan& scan) { return depth.share_for(scan.square_at_rank()); });
  }
  for (ClusterScan& scan : scans) scan.drop_far_ones();

  // The newest nodes have no code in the clusters yet.
  if (clusters.whole().covered_count == corpus.graph.live_count()) return;
  const std::vector<Node> rest = clusters.whole().uncovered(*eligible.nodes, corpus.graph.size());
  for (std::size_t first = 0; first < rest.size(); first += kMostMeasured) {
    for (ClusterScan& scan : scans)
      scan.measure(std::span(rest).subspan(first, std::min(kMostMeasured, rest.size() - first)));
  }
}

}  // namespace deltaemg
