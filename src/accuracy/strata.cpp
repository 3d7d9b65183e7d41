#include "accuracy/strata.hpp"

#include <algorithm>
#include <utility>

#include "accuracy/calibration.hpp"
#include "graph/near_copies.hpp"

namespace deltaemg {
namespace {

/// A row's near copies are sought among so many neighbours.
constexpr std::size_t kMostNearCopies = 256;
/// Where a smaller share of them has any, the calibration's margin covers what they hide. Up to the
/// second share, the rows that have none are enough to stand for queries that have none.
constexpr double kFewWithCopies = 0.1;
constexpr double kMostWithCopies = 0.5;

std::size_t count_copies(std::span<const TrueNeighbor> nearest) {
  return count_near_copies(
      nearest.size(), [&](std::size_t i) { return nearest[i].distance * nearest[i].distance; });
}

/// For each of those stored vectors, its near copies among its `most` nearest neighbours.
std::vector<std::vector<Node>> find_near_copies(const Corpus& corpus,
                                                std::span<const SampleQuery> rows, std::size_t most,
                                                const Job& job) {
  std::vector<SampleQuery> points(rows.begin(), rows.end());
  for (SampleQuery& point : points) point.as_stored = true;
  std::vector<std::vector<Node>> copies;
  for (const Truth& nearest : find_truths(corpus, points, most + 1, job)) {
    std::vector<Node>& nodes = copies.emplace_back(count_copies(nearest));
    for (std::size_t i = 0; i < nodes.size(); ++i) nodes[i] = nearest[i].node;
  }
  return copies;
}

}  // namespace

void NearCopies::scout(const Corpus& corpus, std::span<const SampleQuery> rows, const Job& job) {
  for (const auto& copies : find_near_copies(corpus, rows, kMostNearCopies, job)) {
    ++scouted;
    with_copies += copies.empty() ? 0 : 1;
    most = std::max(most, copies.size());
  }
}

Strata Strata::of(const Corpus& corpus, std::vector<SampleQuery> queries, const NearCopies& copies,
                  const Job& job) {
  const auto [scouted, with_copies, most] = copies;
  const double share =
      static_cast<double>(with_copies) / static_cast<double>(std::max<std::size_t>(scouted, 1));
  Strata strata{{std::move(queries), {}}};
  Questions& given = strata.given;
  given.truths = find_truths(corpus, given.queries, kDeepestRank, job);
  if (share < kFewWithCopies) return strata;
  // The true neighbours show the copies too, unless they are too few, or those of another point.
  if (share < kMostWithCopies && most < kDeepestRank && !corpus.graph.space().by_product()) {
    for (const Truth& truth : given.truths) strata.lacks_copies.push_back(count_copies(truth) == 0);
    return strata;
  }
  const auto each =
      find_near_copies(corpus, given.queries, std::min(most + most / 2, kMostNearCopies), job);
  if (share < kMostWithCopies) {
    for (const auto& own : each) strata.lacks_copies.push_back(own.empty());
    return strata;
  }

  Questions& apart = strata.apart;
  apart.queries = given.queries;
  for (std::size_t i = 0; i < each.size(); ++i) {
    std::vector<Node>& hidden = apart.queries[i].hidden;
    hidden.insert(hidden.end(), each[i].begin(), each[i].end());
  }
  apart.truths = find_truths(corpus, apart.queries, kDeepestRank, job);
  return strata;
}

}  // namespace deltaemg
