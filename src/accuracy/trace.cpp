#include "accuracy/trace.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "accuracy/cluster_trial.hpp"

namespace deltaemg {
namespace {

/// No walk takes more expansions, or so many for each rank: what it has not found by then counts as
/// never found.
constexpr std::size_t kLongestWalk = 8192;
constexpr std::size_t kLongestWalkPerRank = 16;
/// A step in a file takes 15 times as long. The clusters serve what longer walks would.
constexpr std::size_t kLongestWalkInFile = 320;
/// An outcome keeps so many neighbours at most, and its costs in steps of this share.
constexpr std::size_t kMostKept = 128;
constexpr float kCostGrain = 0.04F;

/// A node that a search finds from that threshold on.
struct Sighting {
  double distance;
  ThresholdIndex threshold;
};

/// The course of a walk, on which any rule can be replayed.
struct Course {
  struct Step {
    float square;  ///< Of the candidate that it is about to visit.
    std::uint32_t expansions;
    std::uint32_t found;  ///< How many nodes it has found before.
  };

  std::vector<Step> steps;  ///< It did not take the last.
  std::vector<Neighbor> found;
  std::vector<double> distances;          ///< One for each of those.
  std::vector<std::uint32_t> place_of{};  ///< For each true neighbour, its place among them.
  bool hands_over = false;
};

constexpr std::uint32_t kNotFound = 0xffffffff;

/// A true neighbour's distance, or an upper bound of another node's. Only a possible tie with the
/// last true neighbour takes the node's vector.
double note_distance(const Points& points, PreparedQuery& query, Neighbor found,
                     std::span<const TrueNeighbor> nearest, Course& course) {
  const float length = std::sqrt(found.square);
  const float slack = points.likely_slack(query, found.node, length);
  const auto first =
      std::ranges::lower_bound(nearest, length - 2 * slack, {}, &TrueNeighbor::distance);
  for (auto near = first; near != nearest.end() && near->distance <= length + 2 * slack; ++near) {
    if (near->node != found.node || near->distance == kInfinity) continue;
    course.place_of[near - nearest.begin()] = static_cast<std::uint32_t>(course.distances.size());
    return near->distance;
  }
  const double last = nearest.back().distance;
  const bool has_ties = nearest.size() > 1 && nearest[nearest.size() - 2].distance * kTie >= last;
  if (length - slack > last || !has_ties)
    return std::max<double>(length + slack, last * kTie * kTie);
  return std::sqrt(points.vectors().squared_distance(query, found.node));
}

Course follow(const Tracer& tracer, Walk& walk, const SampleQuery& query,
              std::span<const TrueNeighbor> nearest, std::size_t wanted, bool priced) {
  const Graph& graph = tracer.corpus.graph;
  const CostModel costs(tracer.corpus, tracer.eligible);
  const std::size_t rank = tracer.rules.back().rank;
  // What is not found within about 16 times the deepest rank never is.
  const double horizon = nearest.back().distance * (1 + tracer.spread);
  WalkOptions options = tracer.corpus.walk_among(
      tracer.eligible, costs.bounded({.k = rank,
                                      .threshold = priced ? threshold_at(kThresholds - 1) : 1,
                                      .floor = static_cast<float>(horizon * horizon)}));
  options.stop.patience = options.stop.budget;  // Each rule has its own.
  options.hidden = query.hidden;
  const std::size_t longest = costs.avoids_walks()
                                  ? kLongestWalkInFile
                                  : std::max(kLongestWalk, kLongestWalkPerRank * rank);
  Course course{{}, {}, {}, std::vector(nearest.size(), kNotFound)};
  std::size_t complete = 0;
  for (walk.start(graph, options);; walk.step()) {
    for (const Neighbor& one : walk.found().subspan(course.distances.size()))
      course.distances.push_back(note_distance(graph.points(), walk.query(), one, nearest, course));
    while (complete < wanted && course.place_of[complete] != kNotFound) ++complete;
    const auto expansions = static_cast<std::uint32_t>(walk.stats().expanded);
    course.steps.push_back(
        {walk.next().square, expansions, static_cast<std::uint32_t>(course.distances.size())});
    if (walk.done() || expansions >= longest || (complete == wanted && !priced)) break;
  }
  course.hands_over = walk.done() && (walk.gave_up() || walk.kth() == kInfinity);
  course.found.assign(walk.found().begin(), walk.found().end());
  return course;
}

/// Joins small costs, which must ascend by threshold.
void add_cost(std::vector<AddedCost>& costs, float& total, AddedCost added) {
  if (costs.empty() ||
      (costs.back().threshold != added.threshold && costs.back().cost > kCostGrain * total))
    costs.push_back({added.threshold, 0});
  costs.back().cost += added.cost;
  total += added.cost;
}

/// Where a walk under one rule hands over, if it ever does.
struct Handover {
  ThresholdIndex threshold = kThresholds;
  std::size_t found = 0;
};

Handover replay(const Course& course, const StopCondition& stop, float margin,
                std::vector<Sighting>& seen, std::vector<AddedCost>* costs) {
  thread_local KthSmallest kth;
  kth.reset(stop.k);
  ThresholdIndex needed = 0;
  std::size_t found = 0;
  float total = 0;
  for (const Course::Step& step : course.steps) {
    for (; found < step.found; ++found) {
      if (!(course.found[found].square <= margin * std::max(kth.value(), stop.floor))) continue;
      kth.offer(course.found[found].square);
      seen.push_back({course.distances[found], needed});
    }
    const float reach = std::max(kth.value(), stop.floor);
    if (reach < kInfinity) {
      const float ratio = reach > 0 ? step.square / reach : kInfinity;
      needed = std::max(needed, threshold_above(ratio * stop.weight(step.expansions)));
    } else if (step.expansions >= stop.patience) {
      return {needed, found};
    }
    if (costs != nullptr && &step != &course.steps.back())
      add_cost(*costs, total,
               {needed, static_cast<float>((&step)[1].expansions - step.expansions)});
  }
  return {course.hands_over ? needed : kThresholds, found};
}

/// Gives each true neighbour, nearest first, the earliest sighting that is left and is no farther
/// than `stretch` times its distance. So a tie is a hit.
template <class Take>
void match(std::span<const Sighting> seen, std::span<const TrueNeighbor> answer, double stretch,
           Take take) {
  thread_local std::vector<ThresholdIndex> open;
  open.clear();
  auto next = seen.begin();
  for (const TrueNeighbor& near : answer) {
    for (; next != seen.end() && next->distance <= near.distance * stretch; ++next) {
      open.push_back(next->threshold);
      std::ranges::push_heap(open, std::greater());
    }
    take(open.empty() ? kThresholds : open.front());
    if (open.empty()) continue;
    std::ranges::pop_heap(open, std::greater());
    open.pop_back();
  }
}

/// The one scorer. Without `scores_errors`, only a perfect answer counts as within an error.
void score(std::vector<Sighting>& seen, std::span<const TrueNeighbor> answer, bool scores_errors,
           Outcome& outcome) {
  std::ranges::sort(seen, {}, &Sighting::distance);
  std::vector<ThresholdIndex>& found_at = outcome.found_at;
  outcome.stride = static_cast<std::uint32_t>(divide_up(answer.size(), kMostKept));
  outcome.weight = outcome.stride;
  found_at.assign(kErrors.size() + divide_up(answer.size(), outcome.stride), 0);
  std::size_t rank = 0;
  match(seen, answer, kTie, [&](ThresholdIndex threshold) {
    found_at[kErrors.size() + rank++ / outcome.stride] = threshold;
    found_at[0] = std::max(found_at[0], threshold);
  });
  for (std::size_t error = 1; error < kErrors.size(); ++error) {
    ThresholdIndex& all = found_at[error];
    const ThresholdIndex enough = found_at[error - 1];
    if (!scores_errors || enough == 0) {
      all = enough;
      continue;
    }
    std::erase_if(seen, [&](const Sighting& one) { return one.threshold >= enough; });
    match(seen, answer, kTie + kErrors[error],
          [&](ThresholdIndex threshold) { all = std::max(all, std::min(threshold, enough)); });
  }
}

}  // namespace

std::pair<std::size_t, std::size_t> Outcome::places(const Goal& goal) const {
  if (goal.error) return {*goal.error, *goal.error + 1};
  const std::size_t end = kErrors.size() + divide_up(goal.k, stride);
  return {kErrors.size(), goal.k > 0 ? std::min(end, found_at.size()) : found_at.size()};
}

double Score::loss(const Goal& goal, const Setting& setting) const {
  const Outcome& outcome = of(setting.method);
  if (outcome.found_at.empty() || setting.is_deep()) return 0;
  const ThresholdIndex threshold =
      index_of_threshold(setting.threshold * setting.ramp.at(distance() * distance()));
  const auto [first, end] = outcome.places(goal);
  std::size_t misses = 0;
  for (std::size_t place = first; place < end; ++place) {
    const ThresholdIndex needed = found_at(place, setting.method, setting.first_walk);
    misses += needed > threshold || needed == kThresholds ? 1 : 0;
  }
  return static_cast<double>(misses) / static_cast<double>(end - first);
}

std::size_t Tracer::depth_for(std::size_t rank) {
  return std::max(rank, kSteadyRank) + ClusterScan::kSpareRanks + 1;
}

std::vector<Truth> Tracer::find_truths(std::span<const SampleQuery> queries) const {
  const std::size_t depth = std::min(depth_for(rules.back().rank), eligible.count);
  std::vector<Truth> truths = scan_for_truths(corpus, eligible, {.k = depth}, queries);
  if (!radius) return truths;
  std::vector<Truth> inside = scan_for_truths(corpus, eligible, {.radius = *radius}, queries);
  for (std::size_t i = 0; i < truths.size(); ++i) {
    if (inside[i].size() > truths[i].size()) truths[i] = std::move(inside[i]);
  }
  return truths;
}

Trace Tracer::run(const SampleQuery& query, std::span<const TrueNeighbor> nearest,
                  bool priced) const {
  thread_local Walk walk;
  const Points& points = corpus.graph.points();
  PreparedQuery& prepared = walk.query();
  query.prepare(points, prepared);
  if (nearest.empty() || !points.space().in_range(prepared.norm)) return {};
  const CostModel costs(corpus, eligible);
  const double reach = radius ? Wanted{.radius = *radius}.reach(points.space(), prepared.norm) : 0;
  const auto floor = static_cast<float>(reach * reach);
  // Where nothing lies within the radius, the nearest node shows what would have been found.
  const auto inside = std::max<std::size_t>(
      std::ranges::upper_bound(nearest, reach, {}, &TrueNeighbor::distance) - nearest.begin(), 1);
  const auto answer_of = [&](const StopRule& rule) {
    return nearest.first(radius ? inside : std::min(rule.rank, nearest.size()));
  };
  const std::size_t wanted = answer_of(rules.back()).size();

  struct Scan {
    Method method;
    ClusterTrial trial;
    std::vector<ClusterTrial::Chance> chances{};
  };
  std::vector<Scan> scans;
  for (const Method method : {Method::clusters, Method::sparing}) {
    if (!costs.clusters_pay() || (method == Method::sparing && !spares)) continue;
    Scan& scan = scans.emplace_back(Scan{method, {corpus, eligible, prepared, method}});
    for (const TrueNeighbor& near : nearest.first(wanted))
      scan.chances.push_back(scan.trial.chance_of(near.node));
  }
  const Course course = walks ? follow(*this, walk, query, nearest, wanted, priced) : Course();

  Trace trace{std::vector<Score>(rules.size())};
  std::vector<Sighting> seen;
  for (std::size_t i = 0; i < rules.size(); ++i) {
    const StopRule& rule = rules[i];
    const std::span<const TrueNeighbor> answer = answer_of(rule);
    // Among so many, the spare ranks widen the limit by next to nothing.
    const float limit = ClusterTrial::least_limit(
        nearest, rule.rank - (rule.thinning > 1 ? ClusterScan::kSpareRanks : 0), floor);
    auto& [features, outcomes] = trace.scores[i];
    Outcome& walked = outcomes[0];
    features = features_of(prepared.to_centre(), radius ? reach : nearest[0].distance,
                           nearest[std::min(rule.rank, nearest.size()) - 1].distance);
    float whole_scan = 0;
    for (auto& [method, trial, chances] : scans) {
      Outcome& scanned = outcomes[static_cast<std::size_t>(method)];
      seen.clear();
      for (std::size_t at = 0; at < answer.size(); ++at) {
        if (chances[at].bound < limit) seen.push_back({answer[at].distance, chances[at].threshold});
      }
      score(seen, answer, false, scanned);
      scanned.weight *= rule.thinning;
      if (!priced) continue;
      float total = 0;
      for (const AddedCost& added : trial.costs(rule.rank, limit))
        add_cost(scanned.costs, total, added);
      whole_scan = std::max(whole_scan, total);
    }
    if (!walks) continue;
    seen.clear();
    const Handover handover =
        replay(course, costs.bounded({.k = rule.rank, .decay = rule.decay, .floor = floor}),
               points.likely_margin(prepared), seen, priced ? &walked.costs : nullptr);
    // A scan of all clusters takes over, or else the proven one.
    for (std::size_t at = 0; at < answer.size() && handover.threshold < kThresholds; ++at) {
      if (course.place_of[at] >= handover.found &&
          (scans.empty() || scans[0].chances[at].bound < limit))
        seen.push_back({answer[at].distance, handover.threshold});
    }
    score(seen, answer, rule.scores_errors, walked);
    if (!priced) continue;
    walked.costs.push_back({0, static_cast<float>(costs.walk_start())});
    // Where estimates rule out little, as on noise, a handover costs far more than the model says.
    walked.costs.push_back(
        {handover.threshold, std::max(whole_scan, static_cast<float>(costs.handover()))});
  }
  if (!walks) return trace;
  trace.cost = static_cast<float>(course.steps.back().expansions);
  for (std::size_t at = 0; at < std::min(kSteadyRank, nearest.size()); ++at)
    trace.walked_recall += course.place_of[at] != kNotFound ? 1.0F / kSteadyRank : 0;
  return trace;
}

}  // namespace deltaemg
