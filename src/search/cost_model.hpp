// What each way of searching costs, and so how long a walk may go on. Every choice between a walk
// and a scan is made from these figures, and from none that a clock gives, so that a query gets the
// same answer every time. This is the policy; prices.hpp has what the work takes.
//
// It is also the one place that tells a search where the rows lie.
#pragma once

#include <cstddef>
#include <optional>

#include "deltaemg/results.hpp"
#include "search/corpus.hpp"
#include "search/prices.hpp"

namespace deltaemg {

/// A thread always has the memory for so many queries at once.
inline constexpr std::size_t kFewestQueriesAtOnce = 16;
/// About what a query holds while it is answered: its forms, its order of the clusters, its
/// results.
inline std::size_t query_bytes(std::size_t dim, std::size_t clusters) {
  return 32 * dim + 24 * clusters + 16'384;
}

/// Costs are for one query, in *expansions*: the time of one step of a walk in this graph.
class CostModel {
 public:
  CostModel(const Corpus& corpus, const Eligible& eligible);

  /// A scan that measures every eligible node.
  [[nodiscard]] double direct_scan() const;
  /// Whether a scan is cheaper if the projection rules nodes out first.
  [[nodiscard]] bool projection_pays() const;
  /// The cheaper of the two.
  [[nodiscard]] double scan() const;
  /// What takes over from a walk that gives up: a scan of all clusters, or else the proven one.
  [[nodiscard]] double handover() const;
  /// A scan that checks a search, and needs no proof.
  [[nodiscard]] double checking_scan() const;
  /// How many proven scans should share one pass.
  [[nodiscard]] std::size_t scans_together() const;
  /// For how many queries at once each of the job's threads has the memory.
  [[nodiscard]] std::size_t queries_that_fit(const Job& job) const;
  /// Every cost is that in memory, so that one calibration serves any budget. This factor on a
  /// walk's cost weighs the reads that it, or a scan of the clusters, would wait for.
  /// A `lone` query has no batch with which to share the clusters' codes as they arrive from
  /// memory.
  [[nodiscard]] double walk_penalty(bool lone = false) const;
  [[nodiscard]] bool avoids_walks() const { return walk_penalty() > 1 && clusters_pay(); }
  /// Whether a lone query had better measure all members of a cluster than read their codes.
  [[nodiscard]] bool spares_member_codes() const {
    return !reads_blocks_ && !clusters_.codes.in_memory();
  }
  /// Whether a scan of the clusters had better measure members from their vectors.
  [[nodiscard]] bool prefers_vectors() const;
  /// Whether a scan or a ranking must read them from a file.
  [[nodiscard]] bool reads_vectors() const { return reads_vectors_; }
  /// The most nodes that so many proven scans should take at a time.
  [[nodiscard]] std::size_t nodes_scanned_together(std::size_t queries) const;
  /// After so many direct scans, making the projection would have been cheaper.
  [[nodiscard]] static std::size_t scans_worth_a_projection();

  /// Whether so many queries that scan together gain by the projection, if it lets that share of
  /// the nodes through.
  [[nodiscard]] bool projection_pays_in_batch(std::size_t queries, double passing) const;
  /// Whether ProductBounds of so many nodes and queries, which let that share through, are cheaper
  /// than measuring `pairs` of them.
  [[nodiscard]] bool prefers_product_bounds(std::size_t nodes, std::size_t queries,
                                            std::size_t pairs, double passing) const;
  /// Whether a product of the SQ16 codes of so many nodes and queries is cheaper than measuring
  /// `pairs` of them by their codes, after which that share is left for the ranking.
  [[nodiscard]] bool prefers_dense_products(std::size_t nodes, std::size_t queries,
                                            std::size_t pairs, double kept_share) const;

  /// The parts of a scan of the clusters for that rank: what is paid once, for each batch of
  /// codes, and for each member whose bound lets it through.
  [[nodiscard]] double cluster_setup(std::size_t rank) const;
  [[nodiscard]] double cluster_batch() const;
  [[nodiscard]] double cluster_member() const;
  /// Such a scan that did that work.
  [[nodiscard]] double cluster_scan(const Stats& work) const;
  /// What a walk's start costs more in the clusters than at the entry points; and that for this
  /// index's walks.
  [[nodiscard]] double start_in_clusters() const;
  [[nodiscard]] double walk_start() const {
    return clusters_.start_walks ? start_in_clusters() : 0;
  }
  /// Whether there are clusters, and a scan of them all is cheaper than the proven scan.
  [[nodiscard]] bool clusters_pay() const;

  /// How many nodes a walk passes for each one that is eligible.
  [[nodiscard]] double thinning() const;
  /// A walk with that beam.
  [[nodiscard]] double walk(std::size_t beam) const;
  /// Whether a search of that cost is to be preferred to the proven scan.
  [[nodiscard]] bool prefers_walk(double expansions) const;
  /// Whether a scan of the clusters is to be preferred to a walk that keeps the same promise.
  [[nodiscard]] static bool prefers_clusters(double their_cost, double walk_cost);
  /// Whether a scan that measures few members is to be preferred to the usual one.
  [[nodiscard]] static bool prefers_sparing(double its_cost, double usual_cost,
                                            double walk_penalty);
  /// In a scan of that share of the clusters: where more than this share of the members pass
  /// their bound, the proven scan is cheaper.
  [[nodiscard]] double most_passing_members(double share) const;
  /// Once it has measured so many, it has cost as much as its part in a large batch's proven scan.
  [[nodiscard]] double members_worth_a_shared_scan() const;
  /// The most that a walk with that beam may expand.
  [[nodiscard]] static std::size_t beam_budget(std::size_t beam);
  /// The condition, with the budget and the patience at which its walk hands over.
  [[nodiscard]] StopCondition bounded(StopCondition stop) const;
  /// The short walk that gives a scan for k nodes a tight reach from the start, where that pays.
  [[nodiscard]] std::optional<StopCondition> seeding_walk(std::size_t k) const;

 private:
  [[nodiscard]] double projected_scan() const;
  /// How many members the clusters have for each one that is eligible.
  [[nodiscard]] double members_per_eligible() const {
    return clusters_.source != nullptr ? 1 : thinning();
  }
  /// Likewise for each that is measured, of those that pass their bound.
  [[nodiscard]] double members_per_measure() const {
    return eligible_.has_bits() ? members_per_eligible() : 1;
  }
  /// Of looking at one row for a condition that is not worked out; else 0.
  [[nodiscard]] double row_test() const;
  [[nodiscard]] double all_cluster_batches() const;
  /// In expansions.
  [[nodiscard]] double cost(const Price& price, std::size_t size) const {
    return price.of(size) / step_;
  }
  /// Over that of measuring a node that is in the cache.
  [[nodiscard]] double over_measure(const Price& price) const;

  const Graph& graph_;
  const Clusters& clusters_;
  Eligible eligible_;
  bool filtered_;
  bool reads_blocks_;
  bool reads_vectors_;
  std::size_t dim_;
  std::size_t code_bytes_;
  double step_;  ///< The nanoseconds of one expansion.
};

}  // namespace deltaemg
