#include "accuracy/truth.hpp"

#include <algorithm>
#include <cmath>

#include "search/cost_model.hpp"
#include "search/partition_scan.hpp"
#include "search/ranker.hpp"
#include "search/scan.hpp"

namespace deltaemg {
namespace {

/// So few queries share one pass, which costs as much as they all do.
constexpr std::size_t kFewShared = 128;
/// These lose one in 4,000 of the nodes right at the limit, and far fewer of those within it.
constexpr float kErrorsForTruth = 3.5F;

std::vector<TrueNeighbor> rank_precisely(const Points& points, PreparedQuery& prepared,
                                         std::span<const Neighbor> nodes) {
  std::vector<TrueNeighbor> ranked;
  ranked.reserve(nodes.size());
  points.vectors().for_each(nodes, [&](std::size_t i, Node upcoming) {
    points.vectors().prefetch_row(upcoming);
    ranked.push_back(
        {std::sqrt(points.vectors().squared_distance(prepared, nodes[i].node)), nodes[i].node});
  });
  std::ranges::sort(ranked);
  return ranked;
}

/// It gives a scan of every node a tight reach from the start.
std::vector<Neighbor> short_walk(const Corpus& corpus, const SampleQuery& query,
                                 PreparedQuery& prepared, std::size_t depth) {
  thread_local Walk walk;
  WalkOptions options =
      corpus.walk_among(corpus.everything(), {.k = depth, .budget = depth + depth / 4});
  options.hidden = query.hidden;
  std::swap(prepared, walk.query());
  walk.run(corpus.graph, options);
  std::swap(prepared, walk.query());
  return {walk.found().begin(), walk.found().end()};
}

}  // namespace

void SampleQuery::prepare(const Points& points, PreparedQuery& prepared) const {
  if (as_stored) return points.prepare_node(hidden.front(), prepared);
  const std::size_t dim = points.space().dim;
  prepared.reserve(points.space());
  if (values != nullptr) {
    std::copy_n(values, dim, prepared.given.data());
  } else {
    points.vectors().read(hidden.front(), prepared.given.data());
  }
  points.prepare_query(std::sqrt(kernels().dot(prepared.given.data(), prepared.given.data(), dim)),
                       prepared);
}

std::vector<std::vector<TrueNeighbor>> scan_for_truth(const Corpus& corpus,
                                                      const Eligible& eligible,
                                                      const Wanted& wanted,
                                                      std::span<const TruthScan> queries,
                                                      bool is_large_batch) {
  const Points& points = corpus.graph.points();
  const Space& space = points.space();
  const CostModel costs(corpus, eligible);
  const bool has_partitions = costs.partitions_pay();
  const auto takes_partitions = [&](const TruthScan& one) {
    // Under ip the clusters know nothing of a stored point's extra coordinate.
    return has_partitions && space.in_range(one.prepared.norm) &&
           !(one.query.as_stored && space.metric == Metric::ip);
  };
  std::vector<PartitionScan> loose(std::ranges::count_if(queries, takes_partitions));
  auto next = loose.begin();
  for (const TruthScan& one : queries) {
    if (!takes_partitions(one)) continue;
    next->reset(points, one.prepared, wanted.k, wanted.squared_reach(space, one.prepared.norm),
                one.seeds);
    next++->hide(one.query.hidden);
  }
  ScanDepth depth{.standard_errors = kErrorsForTruth};
  if (is_large_batch) depth.most_measured = costs.members_worth_a_shared_scan();
  if (!loose.empty()) PartitionScan::run(corpus, eligible, depth, loose);

  std::vector<std::vector<TrueNeighbor>> nearest(queries.size());
  std::vector<std::size_t> left;
  std::vector<ScanResults> scans;
  std::vector<Neighbor> shortlist;
  next = loose.begin();
  for (std::size_t i = 0; i < queries.size(); ++i) {
    const auto& [query, prepared, seeds] = queries[i];
    const PartitionScan* tried = takes_partitions(queries[i]) ? &*next++ : nullptr;
    if (tried != nullptr && !tried->gave_up()) {
      make_shortlist(points, prepared, wanted,
                     {tried->found(), wanted.k + PartitionScan::kSpareRanks, tried->kth()},
                     shortlist);
      nearest[i] = rank_precisely(points, prepared, shortlist);
      continue;
    }
    left.push_back(i);
    scans.emplace_back().reset(points, prepared, wanted.k, wanted.reach(space, prepared.norm), 0);
    scans.back().trust_likely_slack();
    scans.back().seed(tried != nullptr ? tried->found() : seeds);
    scans.back().hide(query.hidden);
  }
  loose.clear();
  // The projection is not made for this: it would hold up one query for long, and take memory.
  if (!scans.empty()) run_scans(corpus, eligible, scans);
  for (std::size_t i = 0; i < scans.size(); ++i)
    nearest[left[i]] = rank_precisely(points, queries[left[i]].prepared, scans[i].shortlist());
  return nearest;
}

std::vector<Truth> find_truths(const Corpus& corpus, std::span<const SampleQuery> queries,
                               std::size_t depth, const Job& job) {
  const Points& points = corpus.graph.points();
  std::vector<Truth> truths(queries.size());
  const CostModel costs(corpus, corpus.everything());
  // A pass over a file takes long enough to be shared by as many queries as there is room for.
  const std::size_t together = corpus.graph.in_memory() ? costs.scans_together() : queries.size();
  const std::size_t ranges =
      divide_up(queries.size(), std::clamp<std::size_t>(together, 1, costs.queries_that_fit(job)));
  // The same ranges on any number of threads, and, where each is worth a pass, an even number.
  const std::size_t grain =
      divide_up(queries.size(),
                round_up(std::max<std::size_t>(ranges, 1), queries.size() > kFewShared ? 2 : 1));
  // It goes by one thread's room, so that the threads decide nothing.
  const bool is_large_batch =
      std::min(queries.size(), costs.queries_that_fit(job.within(job.memory(), 1)) / 2) >=
      kFewShared;
  job.for_ranges(
      queries.size(), std::max<std::size_t>(grain, 1), [&](std::size_t begin, std::size_t end) {
        std::vector<PreparedQuery> prepared(end - begin);
        std::vector<std::vector<Neighbor>> seeds(end - begin);
        std::vector<TruthScan> scans;
        for (std::size_t i = 0; i < prepared.size(); ++i) {
          const SampleQuery& query = queries[begin + i];
          query.prepare(points, prepared[i]);
          if (!costs.partitions_pay()) seeds[i] = short_walk(corpus, query, prepared[i], depth);
          scans.push_back({query, prepared[i], seeds[i]});
        }
        auto nearest =
            scan_for_truth(corpus, corpus.everything(), {.k = depth}, scans, is_large_batch);
        for (std::size_t i = 0; i < prepared.size(); ++i) {
          nearest[i].resize(depth, {kInfinity, 0});
          nearest[i].shrink_to_fit();
          truths[begin + i] = {std::move(nearest[i]), prepared[i].to_centre()};
        }
      });
  return truths;
}

}  // namespace deltaemg
