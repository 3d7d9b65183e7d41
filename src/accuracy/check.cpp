#include "accuracy/check.hpp"

#include <algorithm>
#include <cmath>

#include "accuracy/calibration.hpp"
#include "accuracy/deep_walk.hpp"
#include "accuracy/partition_trial.hpp"

namespace deltaemg {
namespace {

/// A walk this many times as long as the search saw 98% or more of what the search had missed, on
/// text embeddings with questions as queries.
constexpr std::size_t kDepthFactor = 8;
/// A check keeps at most so many true neighbours, which bounds the audit's memory.
constexpr std::size_t kMostKept = 128;

/// Every so many of the sorted values, from a start that depends on the query: each is as likely.
std::vector<ThresholdIndex> thinned(std::vector<ThresholdIndex> values, std::uint64_t random) {
  if (values.size() <= kMostKept) return values;
  std::vector<ThresholdIndex> kept(kMostKept);
  for (std::size_t i = 0; i < kMostKept; ++i) {
    kept[i] = values[(i * values.size() + random % values.size()) / kMostKept];
  }
  return kept;
}

/// Scores searches of one query against its true answer.
class Judge {
 public:
  /// `nearest` are its true neighbours, perhaps with a few more.
  Judge(const CheckedSearch& search, std::vector<TrueNeighbor> nearest, double reach)
      : search_(search), nearest_(std::move(nearest)), floor_(static_cast<float>(reach * reach)) {
    const std::size_t k = search.wanted.k;
    const auto inside = std::ranges::upper_bound(nearest_, reach, {}, &TrueNeighbor::distance);
    answer_ =
        std::span(nearest_).first(k > 0 ? std::min(k, nearest_.size()) : inside - nearest_.begin());
  }

  [[nodiscard]] float least_limit() const {
    return PartitionTrial::least_limit(nearest_, search_.stop.k, floor_);
  }

  /// As Ranker::features would give them for a perfect answer.
  [[nodiscard]] Features features(const PreparedQuery& query) const {
    const auto at = [&](std::size_t rank) {
      return rank <= answer_.size() ? answer_[rank - 1].distance : kInfinity;
    };
    const std::size_t k = search_.wanted.k;
    return features_of(query.to_centre(), at(1),
                       k > 0 ? at(profiled_rank(k)) : static_cast<double>(answer_.size()));
  }

  /// Of a search that finds each of those nodes from its threshold on, and all from `scan_at` on.
  [[nodiscard]] Check::Outcome outcome(std::vector<Sighting> seen, ThresholdIndex scan_at) const {
    std::ranges::sort(seen, {}, &Sighting::distance);
    Check::Outcome outcome;
    for (const Sighting& one : seen) {
      if (!answer_.empty() && one.distance <= answer_.back().distance * kTie)
        outcome.found_at.push_back(one.threshold);
    }
    std::ranges::sort(outcome.found_at);
    outcome.found_at.resize(answer_.size(), scan_at);
    outcome.found_at = thinned(std::move(outcome.found_at), mix(seen.size()));
    if (search_.max_error) {
      outcome.within_error_at = lowest_threshold(0, [&](ThresholdIndex threshold) {
        return threshold >= scan_at || is_within_error(seen, threshold);
      });
    }
    return outcome;
  }

  /// The true neighbours that a scan of the partitions measures, each from its cluster's threshold
  /// on.
  [[nodiscard]] std::vector<Sighting> found_in(const PartitionTrial& partitions) const {
    std::vector<Sighting> seen;
    for (const auto& [distance, node] : answer_) {
      const PartitionTrial::Chance chance = partitions.chance_of(node);
      if (chance.bound < least_limit()) seen.push_back({distance, node, chance.threshold});
    }
    return seen;
  }

 private:
  [[nodiscard]] bool is_within_error(std::span<const Sighting> seen,
                                     ThresholdIndex threshold) const {
    std::size_t rank = 0;
    for (const Sighting& one : seen) {
      if (rank == answer_.size() ||
          one.distance > answer_[rank].distance * (kTie + *search_.max_error))
        break;
      rank += one.threshold <= threshold ? 1 : 0;
    }
    return rank == answer_.size();
  }

  const CheckedSearch& search_;
  std::vector<TrueNeighbor> nearest_;
  std::span<const TrueNeighbor> answer_;
  float floor_;
};

/// Where walks would read a file and none is in use, a check does not try them either.
bool skips_walks(const CheckedSearch& search) {
  return search.stop.threshold == kInfinity &&
         CostModel(search.corpus, search.eligible).avoids_walks();
}

/// Fills in both methods' outcomes.
void score(const CheckedSearch& search, const Judge& judge, DeepWalk& deep, Check& check) {
  const CostModel costs(search.corpus, search.eligible);
  std::vector<Sighting> walked = std::move(deep.sightings);
  ThresholdIndex scan_at = deep.gave_up_at;
  auto handover_cost = static_cast<float>(costs.scan());
  if (costs.partitions_pay() && search.corpus.graph.space().in_range(deep.prepared.norm)) {
    PartitionTrial partitions(search.corpus, search.eligible, deep.prepared);
    const std::vector<Sighting> seen = judge.found_in(partitions);
    Check::Outcome& outcome = check.of(Method::partitions) = judge.outcome(seen, kThresholds);
    outcome.costs = partitions.costs(search.stop.k, judge.least_limit());
    if (deep.gave_up_at < kThresholds) {
      std::vector<Neighbor>& known = deep.found;
      std::ranges::sort(known, {}, &Neighbor::node);
      for (const Sighting& one : seen) {
        if (!std::ranges::binary_search(known, one.node, {}, &Neighbor::node)) {
          walked.push_back({one.distance, one.node, deep.gave_up_at});
        }
      }
      scan_at = kThresholds;
      handover_cost = total_cost(outcome.costs);
    }
  } else {
    check.of(Method::partitions) = judge.outcome({}, kThresholds);
  }
  if (skips_walks(search)) {
    check.of(Method::walk) = judge.outcome({}, kThresholds);
    return;
  }
  Check::Outcome& outcome = check.of(Method::walk) = judge.outcome(std::move(walked), scan_at);
  outcome.costs = std::move(deep.costs);
  outcome.costs.push_back({0, static_cast<float>(costs.walk_start())});
  if (deep.gave_up_at < kThresholds) outcome.costs.push_back({deep.gave_up_at, handover_cost});
}

}  // namespace

double Check::Outcome::missed(ThresholdIndex threshold) const {
  const auto misses = found_at.end() - std::ranges::upper_bound(found_at, threshold);
  return misses == 0 ? 0 : static_cast<double>(misses) / static_cast<double>(found_at.size());
}

double Check::loss(OperatingPoint point) const {
  const Outcome& outcome = of(point.method);
  if (!outcome.within_error_at) return outcome.missed(point.threshold);
  return point.threshold < *outcome.within_error_at ? 1 : 0;
}

MeanLoss MeanLoss::of(std::span<const Check> checks, OperatingPoint point) {
  double sum = 0;
  double squares = 0;
  for (const Check& check : checks) {
    const double loss = check.loss(point);
    sum += loss;
    squares += loss * loss;
  }
  const auto count = static_cast<double>(checks.size());
  return {sum / count, std::sqrt(std::max(0.0, squares - sum * sum / count)) / count};
}

std::vector<Check> run_checks(const CheckedSearch& search, std::span<const CheckOrder> orders) {
  const CostModel costs(search.corpus, search.eligible);
  const std::size_t spare = costs.partitions_pay() ? PartitionScan::kSpareRanks + 1 : 0;
  const std::size_t depth =
      search.wanted.k > 0 ? std::min(search.stop.k + spare, search.eligible.count) : 0;
  std::vector<Check> checks(orders.size());
  std::vector<DeepWalk> walks(orders.size());
  std::vector<TruthScan> scans;
  for (std::size_t i = 0; i < orders.size(); ++i) {
    DeepWalk& deep = walks[i];
    deep.run(search, orders[i].query, skips_walks(search) ? 0 : kDepthFactor);
    // A deep walk is no witness where it gave up, or where no walk says how deep is deep enough.
    const bool must_scan = deep.gave_up_at < kThresholds || search.stop.threshold == kInfinity;
    if (must_scan && !orders[i].scan)
      checks[i].walk_cost = static_cast<float>(costs.checking_scan());
    checks[i].scanned = orders[i].scan || must_scan;
    if (checks[i].scanned) scans.push_back({orders[i].query, deep.prepared, deep.found});
  }
  auto scanned =
      scan_for_truth(search.corpus, search.eligible, {depth, search.wanted.radius}, scans);

  auto scan = scanned.begin();
  for (std::size_t i = 0; i < orders.size(); ++i) {
    DeepWalk& deep = walks[i];
    Check& check = checks[i];
    std::vector<TrueNeighbor> nearest;
    if (check.scanned) {
      nearest = std::move(*scan++);
    } else {
      for (const Sighting& seen : deep.sightings) nearest.push_back({seen.distance, seen.node});
      std::ranges::sort(nearest);
    }
    // Beyond these ranks, nodes may be missing.
    if (depth > 0) nearest.resize(std::min(nearest.size(), check.scanned ? depth : search.stop.k));
    const Judge judge(search, std::move(nearest), deep.reach);
    if (check.scanned) {
      check.unreached = static_cast<float>(
          judge.outcome(deep.sightings, deep.gave_up_at).missed(kThresholds - 1));
      if (check.unreached > 0) deep.run(search, orders[i].query, kDepthFactor * kDepthFactor);
    }
    check.features = judge.features(deep.prepared);
    score(search, judge, deep, check);
    check.walk_cost += static_cast<float>(deep.expansions);
  }
  return checks;
}

}  // namespace deltaemg
