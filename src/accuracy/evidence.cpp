#include "accuracy/evidence.hpp"
#include "search/cost_model.hpp"

#include <algorithm>
#include <array>
#include <numeric>

namespace deltaemg {
namespace {

/// A rare sort of query may lose so many times what is allowed for the mean.
constexpr double kRareOverMean = 3;
/// The farthest queries get a scan of all clusters: as many as add this share to the cost, up to
/// the second share of them.
constexpr double kDeepCostShare = 0.015;
constexpr double kMostDeepShare = 0.01;
/// Where even the heaviest first walk would miss more, one method alone is as cheap.
constexpr double kMostLeftToClusters = 0.026;

}  // namespace

Scores scores_of(std::span<const Trace> traces, std::size_t rule) {
  Scores scores;
  for (const Trace& trace : traces) {
    if (rule < trace.scores.size()) scores.push_back(&trace.scores[rule]);
  }
  return scores;
}

Profile profile_of(const Scores& scores) {
  std::vector<Features> features(scores.size());
  std::ranges::transform(scores, features.begin(), &Score::features);
  return Profile::of(features);
}

bool loses_more(const Scores& scores, const Goal& goal, const Setting& setting, double allowed,
                double standard_errors) {
  double sum = 0;
  double squares = 0;
  for (const Score* score : scores) {
    const double excess = score->loss(goal, setting) - allowed;
    sum += excess;
    squares += excess * excess;
  }
  return sum > 0 && sum * sum > standard_errors * standard_errors *
                                    (squares - sum * sum / static_cast<double>(scores.size()));
}

float edge_for(const Scores& scores, const Goal& goal, const Setting& setting, double allowed,
               float fence, double deep_cost) {
  Scores sorted = scores;
  std::ranges::stable_sort(sorted, {}, &Score::distance);
  const double share = std::min(kDeepCostShare * setting.cost / deep_cost, kMostDeepShare);
  const auto spared = static_cast<std::size_t>(share * static_cast<double>(sorted.size()));
  float edge = 0;
  double room = 0;
  for (const Score* score :
       std::span(sorted).first(sorted.size() - std::max<std::size_t>(spared, 1))) {
    if (score->distance() > fence) room += kRareOverMean * allowed - score->loss(goal, setting);
    if (room >= 0) edge = score->distance();
  }
  return edge;
}

Evidence::Evidence(const Scores& scores, Method method, const Ramp& ramp, float first_walk)
    : costs_(kThresholds + 1) {
  std::vector<Miss> misses;
  std::vector<std::size_t> starts(kThresholds + 1);
  float priced = 0;
  for (const Score* score : scores) {
    const Outcome& outcome = score->of(method);
    if (outcome.found_at.empty()) continue;
    // A search goes by the k-th distance so far, which is the true one or more. So it gets at least
    // this factor.
    const float factor = ramp.at(score->distance() * score->distance());
    const auto lowered = [&](ThresholdIndex threshold) {
      return index_of_threshold(threshold_at(threshold) / factor);
    };
    for (std::size_t place = 0; place < outcome.found_at.size(); ++place) {
      misses.push_back({lowered(score->found_at(place, method, first_walk)),
                        static_cast<std::uint16_t>(place),
                        static_cast<std::uint32_t>(outcomes_.size())});
      ++starts[kThresholds - misses.back().threshold];
    }
    for (const AddedCost& added : outcome.costs) costs_[lowered(added.threshold)] += added.cost;
    priced += outcome.costs.empty() ? 0 : 1;
    outcomes_.push_back(&outcome);
  }
  std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), std::size_t{0});
  misses_.resize(misses.size());
  for (const Miss& miss : misses) misses_[starts[kThresholds - miss.threshold]++] = miss;
  std::partial_sum(costs_.begin(), costs_.end(), costs_.begin());
  for (float& cost : costs_) cost = priced > 0 ? cost / priced : kInfinity;
}

std::vector<ThresholdIndex> Evidence::lowest(const Goal& goal, std::span<const double> allowed,
                                             const RiskTest& test) const {
  std::vector<ThresholdIndex> lowest(allowed.size(), kThresholds);
  struct Query {
    std::uint16_t first;
    std::uint16_t wanted;
    std::uint16_t missed;
  };
  std::vector<Query> queries;
  std::size_t most = 1;
  double neighbors = 0;
  for (const Outcome* outcome : outcomes_) {
    const auto [first, end] = outcome->places(goal);
    queries.push_back(
        {static_cast<std::uint16_t>(first), static_cast<std::uint16_t>(end - first), 0});
    most = std::max(most, end - first);
    neighbors += static_cast<double>((end - first) * outcome->weight);
  }
  // Losses in steps of 1 / most. Only answers of uneven lengths are rounded up.
  std::vector<std::size_t> counts(most + 1);
  counts[0] = queries.size();
  const auto step_of = [&](const Query& query) {
    return query.wanted == most ? query.missed : divide_up(query.missed * most, query.wanted);
  };
  // Answers by radius differ in length, and the share of all their neighbours must hold too.
  const auto size = static_cast<double>(queries.size());
  double sum = 0;
  double squares = 0;
  const auto passes = [&](double target) {
    return test.passes(counts, target) && (goal.k > 0 || test.passes(size, sum, squares, target));
  };
  auto miss = misses_.begin();
  bool is_new = true;
  for (std::size_t open = allowed.size(), above = kThresholds; open > 0 && above > 0;) {
    for (; miss != misses_.end() && miss->threshold >= above; ++miss) {
      Query& query = queries[miss->query];
      if (miss->place < query.first || miss->place >= query.first + query.wanted) continue;
      --counts[step_of(query)];
      ++query.missed;
      ++counts[step_of(query)];
      is_new = true;
      if (goal.k > 0) continue;
      const double weight = outcomes_[miss->query]->weight * size / neighbors;
      sum += weight;
      squares += weight * weight * (2 * query.missed - 1);
    }
    while (is_new && open > 0 && !passes(allowed[open - 1])) --open;
    is_new = false;
    above = miss != misses_.end() ? miss->threshold : 0;  // Down to here nothing more is missed.
    std::fill_n(lowest.begin(), open, static_cast<ThresholdIndex>(above));
  }
  return lowest;
}

Pool::Pool(const Scores& scores, const StopRule& rule, const Hardness& hardness, const Goal& goal,
           double allowed)
    : goal_(goal), allowed_(allowed) {
  const auto add = [&](Method method, float first_walk, float cost) {
    const Ramp& ramp = hardness.ramp(method);
    ways_.push_back({{method, rule.rank, kInfinity, rule.decay, ramp, cost, first_walk},
                     Evidence(scores, method, ramp, first_walk)});
  };
  for (const Method method : kMethods) add(method, 0, 0);
  // Without a ramp, a first walk leaves the clusters so many times the allowed loss to make up.
  const std::array losses{16 * allowed, 6 * allowed, 2.5 * allowed};
  if (losses.back() > kMostLeftToClusters) return;
  const Evidence walks(scores, Method::walk, {});
  for (const ThresholdIndex first : walks.lowest(goal, losses, {RiskTest::mean})) {
    if (first < kThresholds) add(Method::clusters, threshold_at(first), walks.cost(first));
  }
}

Setting Pool::lightest(const RiskTest& test, double walk_penalty) const {
  Setting walk;
  Setting clusters;
  Setting sparing;
  double least = kInfinity;
  for (const Way& way : ways_) {
    const ThresholdIndex threshold = way.evidence.lowest(goal_, {&allowed_, 1}, test)[0];
    if (threshold == kThresholds) continue;
    Setting setting = way.setting;
    setting.threshold = threshold_at(threshold);
    setting.cost += way.evidence.cost(threshold);
    const double weighed = walk_penalty * way.setting.cost + way.evidence.cost(threshold);
    if (setting.method == Method::walk) {
      walk = setting;
    } else if (setting.method == Method::sparing) {
      sparing = setting;
    } else if (weighed < least) {
      least = weighed;
      clusters = setting;
    }
  }
  if (CostModel::prefers_sparing(sparing.cost, std::min(least, walk_penalty * walk.cost),
                                 walk_penalty))
    return sparing;
  return CostModel::prefers_clusters(least, walk_penalty * walk.cost) ? clusters : walk;
}

}  // namespace deltaemg
