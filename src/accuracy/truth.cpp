#include "accuracy/truth.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "base/random.hpp"
#include "search/cluster_scan.hpp"
#include "search/cost_model.hpp"
#include "search/ranker.hpp"
#include "search/scan.hpp"

namespace deltaemg {
namespace {

/// So few queries share one pass, which costs as much as they all do.
constexpr std::size_t kFewShared = 128;
/// Under a filter that keeps less, a short walk meets too few nodes to help a scan.
constexpr double kMostThinningOfSeeds = 4;

Truth rank_precisely(const Points& points, PreparedQuery& prepared,
                     std::span<const Neighbor> nodes) {
  Truth ranked;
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
std::vector<Neighbor> short_walk(const Corpus& corpus, const Eligible& eligible,
                                 const SampleQuery& query, PreparedQuery& prepared,
                                 std::size_t depth) {
  thread_local Walk walk;
  WalkOptions options = corpus.walk_among(eligible, {.k = depth, .budget = depth + depth / 4});
  options.hidden = query.hidden;
  std::swap(prepared, walk.query());
  walk.run(corpus.graph, options);
  std::swap(prepared, walk.query());
  return {walk.found().begin(), walk.found().end()};
}

/// A node's lot stays the same while the index changes.
Bitmap thinned(const Graph& graph, std::size_t thinning) {
  Buffer<std::uint64_t> words(Bitmap::words_for(graph.size()));
  for (std::size_t i = 0; i < words.size(); ++i) {
    words[i] = graph.live().words()[i];
    for (std::size_t halved = 1; halved < thinning; halved *= 2)
      words[i] &= mix(mix(graph.settings().seed + halved) + i);
  }
  return Bitmap(std::move(words));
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

std::vector<Truth> scan_for_truths(const Corpus& corpus, const Eligible& eligible,
                                   const Wanted& wanted, std::span<const SampleQuery> queries,
                                   bool is_large_batch) {
  const Points& points = corpus.graph.points();
  const Space& space = points.space();
  const CostModel costs(corpus, eligible);
  std::vector<PreparedQuery> prepared(queries.size());
  std::vector<std::size_t> clustered;
  for (std::size_t i = 0; i < queries.size(); ++i) {
    queries[i].prepare(points, prepared[i]);
    // Under ip the clusters know nothing of a stored point's extra coordinate.
    if (costs.clusters_pay() && space.in_range(prepared[i].norm) &&
        !(queries[i].as_stored && space.by_product()))
      clustered.push_back(i);
  }
  std::vector<ClusterScan> deep(clustered.size());
  std::vector<const ClusterScan*> tried(queries.size());
  for (std::size_t at = 0; at < deep.size(); ++at) {
    PreparedQuery& query = prepared[clustered[at]];
    deep[at].reset(points, query, wanted.k, wanted.squared_reach(space, query.norm), {});
    deep[at].hide(queries[clustered[at]].hidden);
    tried[clustered[at]] = &deep[at];
  }
  ScanDepth depth = ScanDepth::deep();
  depth.has_bounds = !(queries.size() == 1 && costs.spares_member_codes());
  if (is_large_batch) depth.most_measured = costs.members_worth_a_shared_scan();
  if (!deep.empty()) ClusterScan::run(corpus, eligible, depth, deep);

  std::vector<Truth> truths(queries.size());
  std::vector<std::size_t> left;
  std::vector<ScanResults> scans;
  std::vector<Neighbor> shortlist;
  for (std::size_t i = 0; i < queries.size(); ++i) {
    PreparedQuery& query = prepared[i];
    if (tried[i] != nullptr && !tried[i]->gave_up()) {
      make_shortlist(points, query, wanted,
                     {tried[i]->found(), wanted.k + ClusterScan::kSpareRanks, tried[i]->kth()},
                     shortlist);
      truths[i] = rank_precisely(points, query, shortlist);
      continue;
    }
    left.push_back(i);
    ScanResults& scan = scans.emplace_back();
    scan.reset(points, query, wanted.k, wanted.reach(space, query.norm), 0);
    scan.trust_likely_slack();
    if (tried[i] != nullptr) {
      scan.seed(tried[i]->found());
    } else if (wanted.k > 0 && corpus.graph.has_edges() && !costs.clusters_pay() &&
               costs.thinning() < kMostThinningOfSeeds && space.in_range(query.norm)) {
      scan.seed(short_walk(corpus, eligible, queries[i], query, wanted.k));
    }
    scan.hide(queries[i].hidden);
  }
  deep.clear();
  // The projection is not made for this: it would hold up one query for long, and take memory.
  if (!scans.empty()) run_scans(corpus, eligible, scans);
  for (std::size_t i = 0; i < scans.size(); ++i)
    truths[left[i]] = rank_precisely(points, prepared[left[i]], scans[i].shortlist());
  for (Truth& truth : truths) {
    if (wanted.k > 0)
      truth = Truth(truth.begin(), truth.begin() + std::min(std::ssize(truth),
                                                            static_cast<std::ptrdiff_t>(wanted.k)));
  }
  return truths;
}

std::vector<Truth> find_truths(const Corpus& corpus, std::span<const SampleQuery> queries,
                               std::size_t depth, const Job& job, std::size_t thinning) {
  std::vector<Truth> truths(queries.size());
  Eligible eligible = corpus.everything();
  Bitmap some;
  if (thinning > 1) {
    some = thinned(corpus.graph, thinning);
    eligible.nodes = &some;
    eligible.count = 0;
    for (const std::uint64_t word : some.words().span()) eligible.count += std::popcount(word);
  }
  const CostModel costs(corpus, eligible);
  // A pass over a file takes long enough to be shared by as many queries as there is room for.
  const std::size_t together = costs.reads_vectors() ? queries.size() : costs.scans_together();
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
        for (Truth& truth : scan_for_truths(corpus, eligible, {.k = depth},
                                            queries.subspan(begin, end - begin), is_large_batch)) {
          truth.resize(depth, {kInfinity, 0});
          truths[begin++] = std::move(truth);
        }
      });
  return truths;
}

}  // namespace deltaemg
