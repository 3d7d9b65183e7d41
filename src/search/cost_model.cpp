
#include "search/cost_model.hpp"

#include <algorithm>

namespace deltaemg {
namespace {

/// Neighbours share neighbours, so of a node's edges only about half lead to new nodes. Of a
/// certificate's edges, which are many and short, a third do. Both are estimates.
constexpr std::size_t kSlotsPerNewNode = 2;
constexpr std::size_t kCertificateEdgesPerNewNode = 3;

/// The share of nodes that the projection fails to rule out. It is an estimate: images leave far
/// fewer, and vectors with a flat spectrum far more.
constexpr double kUnresolvedShare = 1.0 / 8;
/// The projection's axes come from a sample of 2,048 nodes, so in an index of less than twice that,
/// making it would take longer than it could save.
constexpr std::size_t kFewestProjected = 4096;

/// A step that reads its neighbours from the page cache takes about 15 times as long as one in
/// memory, and from an SSD 300 times. A scan of the clusters slows far less.
constexpr double kWalkInFile = 20;
/// Where only the members' codes lie in the file, each cluster waits for a read, and walks do not.
constexpr double kClustersInFile = 8;

/// Arrays of up to this size stay in the last cache from one query to the next.
constexpr std::size_t kCachedBytes = 16'000'000;
/// And in one of up to this size, a node at random is no farther away than the next one.
constexpr std::size_t kNearCachedBytes = 4'000'000;
/// A thread keeps few rows of a file, and every query of a scan should meet a row while it is kept.
constexpr std::size_t kScannedInFile = 64;

/// Many queries in one pass share the coding of the nodes, until their own codes leave the cache.
/// But a pass cannot be cancelled, and a change waits for it, so a large index takes fewer.
constexpr std::size_t kFewestTogether = 96;
constexpr std::size_t kMostTogether = 512;
constexpr double kProductsInOnePass = 4e10;

/// While its limit falls, a scan keeps about 1 + ln(nodes / rank) times its rank: about this.
constexpr double kKeptOverRank = 4;
/// Members that pass their bound are taken to cost half as much again as FastScan. The calibration
/// and the audit count them, so this only sets a walk's budget.
constexpr double kWholeOverFastScan = 1.5;
/// A check's looser bounds let several times as many members through.
constexpr double kCheckOverSearch = 2;
/// Where the two are about level, the walk is kept: it is the quicker for a single query, which has
/// no others to share the clusters with.
constexpr double kWalkPreference = 1.25;
/// Where the members lie in a file, a third of the reads is worth so many times the cost in memory.
constexpr double kSparingPreference = 2.5;

/// By estimates, a walk expands a few hundred nodes beyond a small beam, and a fraction more than a
/// large one. One that goes far beyond that is on a plateau, where the least of many noisy
/// estimates always looks near enough.
constexpr std::size_t kBeamOverrun = 2;
/// The expansions that a walk takes to come near its query: at recall 0.95, whole searches of the
/// benchmark's small sets take 14 to 24.
constexpr double kApproach = 16;
/// A filtered walk may yet end in a scan, and its frontier grows long. The factor is an estimate.
constexpr double kFilteredWalkPenalty = 2;
/// Testing a row, or finding its node, waits for memory about as long as so many measures, which
/// overlap.
constexpr double kMissesOfATest = 4;
/// In a small index a scan costs only a few steps. A walk may take so many more, which is more than
/// nearly every walk there needs, so that hardly any query pays for both.
constexpr std::size_t kGrace = 200;
/// A filtered walk that has met under 40% of the eligible nodes that it should have is in a region
/// that the filter excludes.
constexpr double kPatience = 2.5;
/// A seeding walk only needs good results, so it is the lightest that the knobs give, with a few
/// spare nodes. It may cost a quarter of the scan that it shortens.
constexpr std::size_t kSpareSeeds = 4;
constexpr float kSeedingThreshold = 1.05F;
constexpr double kSeedingShare = 0.25;

}  // namespace

CostModel::CostModel(const Corpus& corpus, const Eligible& eligible)
    : graph_(corpus.graph),
      clusters_(corpus.clusters),
      eligible_(eligible),
      filtered_(corpus.is_filtered(eligible)),
      reads_blocks_(!graph_.blocks().in_memory()),
      reads_vectors_(!graph_.in_memory()),
      dim_(graph_.space().padded_dim()),
      code_bytes_(graph_.points().code_bytes()) {
  const bool estimates = graph_.edge_codes() != nullptr;
  const std::size_t measured =
      graph_.certificate().targets.size() / (graph_.size() + 1) / kCertificateEdgesPerNewNode +
      (estimates ? 0 : graph_.settings().degree / kSlotsPerNewNode);
  const bool is_cached = graph_.size() * graph_.layout().stride < kNearCachedBytes;
  step_ = price::kStep.of(estimates ? graph_.layout().stride : 0) +
          static_cast<double>(measured) *
              (is_cached ? price::kCachedMeasure.of(dim_) : price::kRandomMeasure.of(code_bytes_));
}

double CostModel::over_measure(const Price& price) const {
  return price.of(dim_) / price::kCachedMeasure.of(dim_);
}

double CostModel::row_test() const {
  const bool is_test = !eligible_.has_bits() && eligible_.selection->unlisted() > 0;
  return is_test ? kMissesOfATest * cost(price::kRandomMeasure, kCacheLine) : 0;
}

double CostModel::direct_scan() const {
  return static_cast<double>(eligible_.count) *
         (cost(price::kScannedMeasure, code_bytes_) + row_test());
}

double CostModel::projected_scan() const {
  const std::size_t width = Projection::width_for(graph_.space());
  // It takes 132 bytes a node, which an index that saves memory does not have.
  if (width == 0 || eligible_.count < kFewestProjected || !eligible_.has_bits() ||
      graph_.settings().kind == Kind::compact)
    return kInfinity;
  const auto bytes = static_cast<double>(eligible_.tiles * kTileRows * (width + sizeof(float)));
  return bytes * price::kScannedMeasure.per_unit / step_ +
         kUnresolvedShare * static_cast<double>(eligible_.count) *
             cost(price::kRandomMeasure, code_bytes_);
}

bool CostModel::projection_pays() const {
  return !reads_vectors_ && projected_scan() < direct_scan();
}

double CostModel::scan() const {
  const double read = graph_.points().traits().unresolved * static_cast<double>(eligible_.count);
  return std::min(direct_scan(), projected_scan()) +
         read * cost(price::kRead, graph_.layout().vector_bytes);
}

std::size_t CostModel::nodes_scanned_together(std::size_t queries) const {
  return reads_blocks_ || (reads_vectors_ && queries > 1) ? kScannedInFile : kUnlimited;
}

double CostModel::handover() const { return clusters_pay() ? all_cluster_batches() : scan(); }

double CostModel::checking_scan() const {
  return clusters_pay() ? kCheckOverSearch * all_cluster_batches() : direct_scan();
}

double CostModel::walk_penalty(bool lone) const {
  if (reads_blocks_) return kWalkInFile;
  if (!clusters_.codes.in_memory()) return 1 / kClustersInFile;
  const std::size_t bytes = graph_.quantizer().batch_bytes();
  if (!lone || clusters_.batches.size() * bytes < kCachedBytes) return 1;
  return 1 / (1 + price::kScannedMeasure.per_unit * static_cast<double>(bytes) /
                      price::kFastScan.of(bytes));
}

bool CostModel::prefers_vectors() const {
  // Under ip a query lies far from all nodes, so the codes leave most that it measures in doubt.
  return graph_.space().by_product() && !reads_vectors_ &&
         price::kRanking.per_unit * static_cast<double>(dim_) <
             price::kRandomMeasure.of(code_bytes_);
}

std::size_t CostModel::queries_that_fit(const Job& job) const {
  const std::size_t each = query_bytes(graph_.space().padded_dim(), clusters_.size());
  return std::max(job.memory() / job.threads() / each, kFewestQueriesAtOnce);
}

std::size_t CostModel::scans_together() const {
  const double each =
      static_cast<double>(eligible_.count + 1) * static_cast<double>(graph_.space().padded_dim());
  return std::clamp(static_cast<std::size_t>(kProductsInOnePass / each), kFewestTogether,
                    kMostTogether);
}

std::size_t CostModel::scans_worth_a_projection() {
  // Projecting a node takes a multiplication for each axis, where measuring it takes one.
  return Projection::kMaxWidth;
}

bool CostModel::projection_pays_in_batch(std::size_t queries, double passing) const {
  // It must also beat the product's bounds by themselves, or else it only adds to their cost.
  const double tested =
      static_cast<double>(Projection::width_for(graph_.space())) / static_cast<double>(dim_);
  return tested + passing <
         std::min(1.0, over_measure(price::kSq6Product) +
                           over_measure(price::kCoding) / static_cast<double>(queries));
}

bool CostModel::prefers_product_bounds(std::size_t nodes, std::size_t queries, std::size_t pairs,
                                       double passing) const {
  return static_cast<double>(nodes) *
             (over_measure(price::kCoding) +
              static_cast<double>(queries) * over_measure(price::kSq6Product)) <
         static_cast<double>(pairs) * (1 - passing);
}

bool CostModel::prefers_dense_products(std::size_t nodes, std::size_t queries, std::size_t pairs,
                                       double kept_share) const {
  return static_cast<double>(nodes) *
             (over_measure(price::kCoding) +
              static_cast<double>(queries) * over_measure(price::kSq16Product)) <
         static_cast<double>(pairs) * (1 + kept_share * over_measure(price::kRanking));
}

double CostModel::cluster_setup(std::size_t rank) const {
  const auto uncovered = static_cast<double>(
      graph_.live_count() - std::min(graph_.live_count(), clusters_.whole().covered_count));
  return static_cast<double>(clusters_.size()) * cost(price::kCentroid, dim_) +
         (uncovered + kKeptOverRank * static_cast<double>(rank) * members_per_eligible()) *
             cluster_member();
}

double CostModel::cluster_batch() const {
  return cost(price::kFastScan, graph_.quantizer().batch_bytes());
}

double CostModel::cluster_member() const {
  return cost(price::kRandomMeasure, code_bytes_) / members_per_measure();
}

double CostModel::cluster_scan(const Stats& work) const {
  return cluster_setup(0) +
         static_cast<double>(work.estimated_distances) / kBatch * cluster_batch() +
         static_cast<double>(work.exact_distances) * members_per_measure() * cluster_member();
}

double CostModel::start_in_clusters() const {
  const auto clusters = static_cast<double>(clusters_.size());
  const double batches =
      Seeds::kClusters * static_cast<double>(clusters_.batches.size()) / clusters;
  return clusters * cost(price::kLoneCentroid, dim_) +
         kWholeOverFastScan * batches * cluster_batch();
}

double CostModel::all_cluster_batches() const {
  return kWholeOverFastScan * static_cast<double>(clusters_.batches.size()) * cluster_batch();
}

bool CostModel::clusters_pay() const {
  return !clusters_.empty() && all_cluster_batches() < scan();
}

bool CostModel::prefers_clusters(double their_cost, double walk_cost) {
  return their_cost * kWalkPreference < walk_cost;
}

bool CostModel::prefers_sparing(double its_cost, double usual_cost, double walk_penalty) {
  return walk_penalty > 1 && its_cost < kSparingPreference * usual_cost;
}

double CostModel::most_passing_members(double share) const {
  if (reads_vectors_ || graph_.points().traits().unresolved > 0) return kInfinity;
  return (over_measure(price::kSq6Product) + over_measure(price::kCoding) / kMostTogether +
          row_test() * step_ / price::kCachedMeasure.of(dim_)) /
         (share * members_per_measure());
}

double CostModel::members_worth_a_shared_scan() const {
  return static_cast<double>(eligible_.count) * (price::kSq6Product.of(dim_) + row_test() * step_) /
         (reads_blocks_ ? price::kRead : price::kRandomMeasure).of(code_bytes_);
}

std::size_t CostModel::beam_budget(std::size_t beam) { return kBeamOverrun * beam + 4 * kGrace; }

double CostModel::thinning() const {
  return static_cast<double>(graph_.linked_count()) /
         static_cast<double>(std::max<std::size_t>(eligible_.count, 1));
}

double CostModel::walk(std::size_t beam) const {
  if (!graph_.has_edges()) return kInfinity;
  return (kApproach + static_cast<double>(beam)) * thinning();
}

bool CostModel::prefers_walk(double expansions) const {
  return expansions * (filtered_ ? kFilteredWalkPenalty : 1) < scan();
}

StopCondition CostModel::bounded(StopCondition stop) const {
  stop.k = std::min(stop.k, eligible_.count);
  // A walk gives up when it has cost as much as what takes over, so no query costs much more than
  // twice that.
  stop.budget = static_cast<std::size_t>(handover()) + kGrace;
  if (filtered_) {
    stop.patience =
        static_cast<std::size_t>(kApproach + kPatience * static_cast<double>(stop.k) * thinning());
  }
  return stop;
}

std::optional<StopCondition> CostModel::seeding_walk(std::size_t k) const {
  const double expansions = walk(2 * k);
  if (k == 0 || !projection_pays() || expansions >= kSeedingShare * scan()) return std::nullopt;
  const auto budget = static_cast<std::size_t>(2 * expansions);
  return StopCondition{.k = k + kSpareSeeds,
                       .threshold = kSeedingThreshold,
                       .budget = budget,
                       .patience = budget / 2};
}

}  // namespace deltaemg
