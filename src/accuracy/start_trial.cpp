#include "accuracy/start_trial.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kTriedRank = 10;
constexpr std::size_t kTriedBeam = 2 * kTriedRank;
/// Light searches pay for the clusters too. So those must spare this share of the misses, and the
/// misses must be at least the second share of all neighbours.
constexpr double kSparedMisses = 0.4;
constexpr double kFewMisses = 0.01;

/// A node as near as the last true neighbour is a hit.
std::size_t count_misses(const Points& points, Walk& walk, const Truth& truth) {
  const auto hits = std::ranges::count_if(walk.found(), [&](const Neighbor& near) {
    const float length = std::sqrt(near.square);
    const double last = truth.back().distance * kTie;
    return length - points.likely_slack(walk.query(), near.node, length) <= last &&
           points.vectors().squared_distance(walk.query(), near.node) <= last * last;
  });
  return kTriedRank - std::min(static_cast<std::size_t>(hits), kTriedRank);
}

}  // namespace

void StartTrial::run(const Corpus& corpus, std::span<const SampleQuery> queries, const Job& job) {
  const std::vector<Truth> truths = find_truths(corpus, queries, kTriedRank, job);
  const Points& points = corpus.graph.points();
  const CostModel costs(corpus, corpus.everything());
  const auto head_start = static_cast<std::size_t>(costs.start_in_clusters());
  std::vector<std::pair<std::size_t, std::size_t>> misses(queries.size());
  job.silent().for_each(queries.size(), 8, [&](std::size_t i) {
    thread_local Walk walk;
    queries[i].prepare(points, walk.query());
    WalkOptions options = corpus.walk_among(corpus.everything(), costs.bounded({.k = kTriedBeam}));
    options.hidden = queries[i].hidden;
    options.clusters = &corpus.clusters;
    walk.run(corpus.graph, options);
    misses[i].first = count_misses(points, walk, truths[i]);

    options.clusters = nullptr;
    options.stop.k = options.stop.budget = walk.stats().expanded + head_start;
    walk.run(corpus.graph, options);
    misses[i].second = count_misses(points, walk, truths[i]);
  });
  for (const auto& [from_clusters, from_entries] : misses) {
    neighbors_ += kTriedRank;
    missed_from_clusters_ += from_clusters;
    missed_from_entries_ += from_entries;
  }
}

bool StartTrial::prefers_clusters() const {
  const auto usual = static_cast<double>(missed_from_entries_);
  return usual > kFewMisses * static_cast<double>(neighbors_) &&
         static_cast<double>(missed_from_clusters_) < (1 - kSparedMisses) * usual;
}

}  // namespace deltaemg
