#include "jobs/stored_rows.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "accuracy/cluster_trial.hpp"
#include "base/mutex.hpp"
#include "base/platform.hpp"
#include "build/construct.hpp"
#include "clusters/clusterer.hpp"
#include "index/budget.hpp"

namespace deltaemg::jobs {
namespace {

// Costs are in entries of the exact product. The first three are multiples of the rows from which
// on an index has clusters, which tests lower.
/// Storing and clustering a row, in a table of that size. It grows as the number of clusters does.
/// This is twice the true cost, since that is lost if the scans then turn out too deep.
constexpr double kStoringCost = 0.08;
/// A query's preparation and its measures: in memory, and where each is a read.
constexpr double kQueryCost = 0.6;
constexpr double kQueryCostInFile = 6;
/// Estimating a member, and measuring it if it passes. Up to so many coordinates, where many pass,
/// that takes one more entry, and beyond them ever less.
constexpr double kMemberCost = 0.3;
constexpr double kShortCode = 64;

/// What a row takes in memory wherever its vector lies: checksums, its id and its place in a
/// cluster.
constexpr std::size_t kBytesPerStoredRow = 40;
/// So many queries share their pass over the clusters.
constexpr std::size_t kQueriesTogether = 192;
/// This share of the allowed loss is left for the members that their bounds rule out.
constexpr double kLeftToBounds = 0.15;

Settings settings_of(const JobOptions& options) {
  return {.kind = Kind::ivf, .seed = options.seed};
}

std::size_t member_code_bytes(const Space& space) {
  return Settings().code_bits(space.padded_dim()) / 8 + 8;
}

/// For the centroids, and the rows of one cluster's sample.
std::size_t centroid_bytes(const Space& space, std::size_t rows) {
  return 8 * space.padded_dim() * static_cast<std::size_t>(std::sqrt(rows) + 64);
}

Graph store(const RowSource& rows, const Space& space, const JobOptions& options, const Job& job) {
  const BlockLayout layout(settings_of(options), space);
  const Spill spill = StoredRows::fit(space, rows.rows, 0, job) ? Spill() : spill_of(options);
  if (!spill) {
    require_memory(rows.rows * (layout.stride + layout.vector_bytes), "this job",
                   "give it a budget, by memory=... or --memory");
  }
  job.begin(stage::kStoring, rows.rows);
  return store_rows(settings_of(options), space, rows, job, {spill, spill}, Holding::borrowed);
}

}  // namespace

bool scans_pay(const Space& space, double queries, std::size_t rows, double share,
               std::optional<std::size_t> sampled, const Job& job) {
  if (!Clusterer::serves(rows, false) ||
      job.memory() < rows * kBytesPerStoredRow + 2 * centroid_bytes(space, rows))
    return false;
  const auto size = static_cast<double>(rows);
  const auto unit = static_cast<double>(row_thresholds.clusters);
  const double storing = kStoringCost * std::sqrt(unit * size);
  const double before = sampled ? size * (static_cast<double>(*sampled) + storing) : 0;
  const double each =
      (StoredRows::fit(space, rows, 0, job) ? kQueryCost : kQueryCostInFile) * unit +
      (kMemberCost + std::min(1.0, kShortCode / static_cast<double>(space.dim))) * share * size;
  return before + queries * each < queries * size;
}

bool StoredRows::fit(const Space& space, std::size_t rows, std::size_t more, const Job& job) {
  const BlockLayout layout({.kind = Kind::ivf}, space);
  const std::size_t each =
      layout.stride + layout.vector_bytes + member_code_bytes(space) + kBytesPerStoredRow + more;
  return rows * each + 2 * centroid_bytes(space, rows) <= job.memory() / 4 * 3;
}

StoredRows::StoredRows(const RowSource& rows, const Survey& found, const JobOptions& options,
                       const Job& job)
    : spill_(spill_of(options)),
      graph_(store(rows, Space::fit(options.metric, found, rows), options, job)),
      ids_{ChunkedVector<Id>(rows.rows), {}} {
  for (std::size_t node = 0; node < rows.rows; ++node) ids_.smallest[node] = static_cast<Id>(node);
}

void StoredRows::renumber(std::span<const Node> order, const Job& job) {
  graph_.renumber(order, job);
  ids_ = ids_.reordered(order);
}

Job StoredRows::cluster(std::span<const float> queries, const Job& job) {
  const Space& space = graph_.space();
  const std::size_t size = graph_.size();
  construct(graph_, {}, job);
  const bool keeps_codes =
      size * (kBytesPerStoredRow + member_code_bytes(space)) + 2 * centroid_bytes(space, size) <=
      job.memory() / 4 * 3;
  {
    Steps steps(stage::kGrouping);
    const Clusterer clusterer({graph_.vectors(),
                               graph_.quantizer(),
                               size,
                               graph_.settings().seed,
                               first_nodes(size),
                               {},
                               queries,
                               keeps_codes ? Spill() : spill_},
                              clusters_, steps, job.uncounted());
    steps.add(1, [](const Job& /*part*/) { release_free_memory(); });
    steps.advance(1, job);
  }
  if (job.memory() == kUnlimited) return job;
  const std::size_t held = graph_.bytes() + clusters_.bytes() + size * (sizeof(Id) + sizeof(Node));
  return job.within(job.memory() - std::min(held, job.memory()), kUnlimited);
}

std::vector<Node> StoredRows::order() const {
  std::vector<Node> nodes;
  nodes.reserve(graph_.size());
  for (std::size_t batch = 0; batch < clusters_.batches.size(); ++batch) {
    for (auto rest = clusters_.batches[batch].filled; rest != 0; rest &= rest - 1)
      nodes.push_back(clusters_.members[batch * kBatch + std::countr_zero(rest)]);
  }
  return nodes;
}

std::vector<Node> StoredRows::order_of(const RowSource& queries, const Job& job) const {
  std::vector<Node> order = first_nodes(queries.rows);
  if (job.memory() != kUnlimited) return order;  // They may lie in a file.
  const Centroids& centroids = clusters_.centroids;
  std::vector<std::uint32_t> nearest(queries.rows);
  job.uncounted().for_ranges(
      queries.rows, kQueriesTogether, [&](std::size_t begin, std::size_t end) {
        thread_local PreparedQuery prepared;
        std::vector<float> values(queries.dim);
        std::vector<float> bases(end - begin);
        Buffer<float> placed(bases.size() * centroids.dim());
        queries.read_each(begin, end, values.data(), [&](std::size_t query) {
          SampleQuery{values.data()}.prepare(graph_.points(), prepared);
          if (!graph_.space().in_range(prepared.norm)) return;
          bases[query - begin] = clusters_.space.place_query(
              graph_.space(), prepared.point.data(), &placed[(query - begin) * centroids.dim()]);
        });
        Buffer<float> scores(bases.size() * centroids.count());
        centroids.distances(placed.data(), bases, scores.data());
        for (std::size_t i = 0; i < bases.size(); ++i) {
          const std::span<float> row =
              scores.span().subspan(i * centroids.count(), centroids.count());
          centroids.to_scores(row);
          nearest[begin + i] =
              static_cast<std::uint32_t>(std::ranges::min_element(row) - row.begin());
        }
      });
  std::ranges::stable_sort(order, {}, [&](Node query) { return nearest[query]; });
  return order;
}

std::vector<ThresholdIndex> StoredRows::thresholds_of(const RowSource& queries, std::size_t query,
                                                      std::span<const Node> nodes) const {
  thread_local std::vector<float> values;
  thread_local PreparedQuery prepared;
  values.resize(queries.dim);
  queries.read(query, values.data());
  SampleQuery{values.data()}.prepare(graph_.points(), prepared);
  std::vector<ThresholdIndex> thresholds(nodes.size());
  if (!graph_.space().in_range(prepared.norm)) return thresholds;  // It gets the proven scan.
  const Corpus whole = corpus();
  const ClusterTrial trial(whole, whole.everything(), prepared, Method::clusters);
  std::ranges::transform(nodes, thresholds.begin(),
                         [&](Node node) { return trial.chance_of(node).threshold; });
  return thresholds;
}

Stats StoredRows::scan(const RowSource& queries, const Wanted& wanted, const ScanDepth& depth,
                       const Take& take, const Job& job, const Eligible* open) const {
  const Corpus whole = corpus();
  const Eligible eligible = open != nullptr ? *open : whole.everything();
  const Plan plan{.wanted = wanted, .depth = depth, .rank = wanted.k};
  const std::size_t grain =
      std::min({kQueriesTogether, CostModel(whole, eligible).queries_that_fit(job),
                divide_up(queries.rows, job.threads())});
  Stats total;
  Mutex mutex;
  job.for_ranges(queries.rows, grain, [&](std::size_t begin, std::size_t end) {
    const std::size_t dim = queries.dim;
    std::vector<float> values((end - begin + 1) * dim);
    float* last = &values[(end - begin) * dim];
    queries.read_each(begin, end, last, [&](std::size_t query) {
      std::copy_n(last, dim, &values[(query - begin) * dim]);
    });
    const VectorsView view(values.data(), end - begin, dim);
    std::vector<std::size_t> rows(view.rows);
    std::iota(rows.begin(), rows.end(), 0);
    const Deliver deliver = [&](std::size_t row, std::span<const Hit> hits, float /*bound*/) {
      take(begin + row, hits);
    };
    thread_local Searcher searcher;
    const Stats stats = searcher.run({whole, plan, eligible, view, deliver, nullptr, 0, 0}, rows);
    const MutexLock guard(mutex);
    total += stats;
  });
  return total;
}

ScanDepth fit_depth(double allowed, std::size_t neighbors,
                    const std::function<bool(ThresholdIndex, double)>& passes) {
  ThresholdIndex low = 0;
  ThresholdIndex high = threshold_for_share(1);
  while (low < high) {
    const auto middle = static_cast<ThresholdIndex>((low + high) / 2);
    passes(middle, allowed * (1 - kLeftToBounds)) ? high = middle : low = middle + 1;
  }
  // A bound's error comes from the random rotation, so this part needs no sample.
  ScanDepth depth{.share = std::min(share_at(threshold_at(low)), 1.0F), .standard_errors = 2};
  while (std::erfc(depth.standard_errors / std::sqrt(2.0)) / 2 * static_cast<double>(neighbors) >
         kLeftToBounds * allowed)
    depth.standard_errors += 0.05F;
  return depth;
}

}  // namespace deltaemg::jobs
