#include "accuracy/trial.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "accuracy/partition_trial.hpp"
#include "search/plan.hpp"

namespace deltaemg {
namespace {

/// No trial takes more expansions: what is not found by then counts as never found.
constexpr std::size_t kLongestTrial = 8192;
/// A step in a file takes 15 times as long. The partitions serve what longer walks would.
constexpr std::size_t kLongestTrialInFile = 320;

using Distances = std::array<double, kDeepestRank>;
using ForEachAnchor = std::array<float, kAnchors.size()>;

template <class T>
void insert_sorted(std::array<T, kDeepestRank>& values, T value) {
  const auto place = std::upper_bound(values.begin(), values.end(), value);
  if (place == values.end()) return;
  std::move_backward(place, values.end() - 1, values.end());
  *place = value;
}

template <class Pick>
VariantThresholds combine(VariantThresholds a, const VariantThresholds& b, Pick pick) {
  for (std::size_t variant = 0; variant < kStopVariants; ++variant)
    a[variant] = pick(a[variant], b[variant]);
  return a;
}

/// Raises the thresholds at which each variant has every rank up to its anchor, for that hit.
void require_rank(const Trial::Hit& hit, VariantThresholds& all) {
  for (std::size_t variant = steady_variant(anchor_index(hit.rank)); variant < kStopVariants;
       ++variant) {
    all[variant] = std::max(all[variant], hit.thresholds[variant]);
  }
}

struct PartitionOutcome {
  Trial trial;
  ForEachAnchor whole_costs{};  ///< Of a scan of every cluster, where the trial counted costs.
};

/// Costs vary little between queries, so only a trial that `overruns` counts them, for all.
PartitionOutcome try_partitions(PartitionTrial partitions, std::span<const TrueNeighbor> nearest,
                                bool overruns, Effort& effort) {
  PartitionOutcome outcome;
  auto& [trial, whole_costs] = outcome;
  ForEachAnchor limits{};
  for (std::size_t anchor = 0; anchor < kAnchors.size(); ++anchor) {
    limits[anchor] = PartitionTrial::least_limit(nearest, kAnchors[anchor], 0);
    if (!overruns) continue;
    const std::vector<AddedCost> costs = partitions.costs(kAnchors[anchor], limits[anchor]);
    whole_costs[anchor] = total_cost(costs);
    for (const AddedCost& added : costs)
      effort[decaying_variant(anchor)][added.threshold] += kTrialsPerOverrun * added.cost;
  }
  trial.hits.reserve(kDeepestRank);
  VariantThresholds all{};
  for (std::size_t i = 0; i < kDeepestRank; ++i) {
    const PartitionTrial::Chance chance = partitions.chance_of(nearest[i].node);
    Trial::Hit& hit = trial.hits.emplace_back(Trial::Hit{static_cast<std::uint16_t>(i + 1), {}});
    for (std::size_t variant = 0; variant < kStopVariants; ++variant) {
      hit.thresholds[variant] = chance.bound < limits[variant / 2] ? chance.threshold : kThresholds;
    }
    require_rank(hit, all);
  }
  trial.within_error.fill(all);  // With no miss there is no error.
  return outcome;
}

std::array<bool, kDeepestRank> ranks_found(const Walk& walk,
                                           std::span<const TrueNeighbor> nearest) {
  std::array<bool, kDeepestRank> known{};
  for (std::size_t i = 0; i < kDeepestRank; ++i) {
    known[i] = std::ranges::count(walk.found(), nearest[i].node, &Neighbor::node) > 0;
  }
  return known;
}

/// A true neighbour's distance, or an upper bound of another node's. Only a possible tie with the
/// last true neighbour takes the node's vector.
double known_distance(const Points& points, PreparedQuery& query, Neighbor found,
                      std::span<const TrueNeighbor> nearest) {
  const float length = std::sqrt(found.key);
  const float slack = points.likely_slack(query, found.node, length);
  const auto first =
      std::ranges::lower_bound(nearest, length - 2 * slack, {}, &TrueNeighbor::distance);
  for (auto near = first; near != nearest.end() && near->distance <= length + 2 * slack; ++near) {
    if (near->node == found.node && near->distance < kInfinity) return near->distance;
  }
  const double last = nearest.back().distance;
  const bool has_ties = nearest[nearest.size() - 2].distance * kTie >= last;
  if (length - slack > last || (points.has_rough_codes() && !has_ties))
    return std::max<double>(length + slack, last * kTie * kTie);
  return std::sqrt(points.vectors().squared_distance(query, found.node));
}

/// Follows a walk, and notes for every variant the threshold that it takes to get this far.
class Observer {
 public:
  Observer(const Distances& truth, float spread) : truth_(truth) {
    for (std::size_t variant = 0; variant < kStopVariants; ++variant)
      decays_[variant] = decay_of(variant, spread);
    keys_.fill(kInfinity);
    lengths_.fill(kInfinity);
    for (VariantThresholds& thresholds : trial_.within_error) thresholds.fill(kThresholds);
  }

  [[nodiscard]] bool has_all() const { return ranks_within_[0] == kDeepestRank; }
  [[nodiscard]] const VariantThresholds& thresholds() const { return thresholds_; }
  Trial take() {
    trial_.hits.shrink_to_fit();
    return std::move(trial_);
  }

  /// The walk is about to visit a candidate with this key.
  void before_step(float key, std::size_t expansions) {
    std::array<float, kStopVariants> ratios;
    for (std::size_t anchor = 0; anchor < kAnchors.size(); ++anchor) {
      const float kth = keys_[kAnchors[anchor] - 1];
      ratios[steady_variant(anchor)] = ratios[decaying_variant(anchor)] =
          kth > 0 ? key / kth : kInfinity;
    }
    for (std::size_t variant = 0; variant < kStopVariants; ++variant) {
      const float weight = StopCondition{.decay = decays_[variant]}.weight(expansions);
      thresholds_[variant] =
          std::max(thresholds_[variant], threshold_above(ratios[variant] * weight));
    }
  }

  /// `length` is the node's distance, or, beyond the true neighbours, an upper bound of it.
  void found(float key, double length) {
    insert_sorted(keys_, key);
    const std::size_t nearer = std::ranges::lower_bound(truth_, length / kTie) - truth_.begin();
    insert_sorted(lengths_, length);
    if (nearer < kDeepestRank && hits_at_[nearer]++ < kDeepestRank) {
      trial_.hits.push_back({static_cast<std::uint16_t>(nearer + 1), thresholds_});
    }
    for (std::size_t error = 0; error < kErrors.size(); ++error) {
      std::size_t& ranks = ranks_within_[error];
      std::size_t& anchor = anchors_within_[error];
      while (ranks < kDeepestRank && lengths_[ranks] <= truth_[ranks] * (kTie + kErrors[error])) {
        if (++ranks < kAnchors[anchor]) continue;
        const std::size_t variant = decaying_variant(anchor++);
        trial_.within_error[error][variant] = thresholds_[variant];
      }
    }
  }

  /// A search that gets this far hands over to the proven scan.
  void found_everything() {
    trial_.hits.insert(trial_.hits.end(), kDeepestRank, {1, thresholds_});
    for (VariantThresholds& within : trial_.within_error)
      within = combine(within, thresholds_, std::ranges::min);
  }

  /// Or to a scan of all partitions, whose hits are by rank. The walk has found the `known` ranks.
  void found_in_partitions(const Trial& partitions, const std::array<bool, kDeepestRank>& known) {
    const auto from_here = [&](VariantThresholds needed) {
      for (ThresholdIndex& threshold : needed)
        threshold = threshold < kThresholds ? 0 : kThresholds;
      return combine(needed, thresholds_, std::ranges::max);
    };
    VariantThresholds all = thresholds_;
    for (std::size_t i = 0; i < kDeepestRank; ++i) {
      if (known[i]) continue;
      const Trial::Hit& hit = trial_.hits.emplace_back(
          Trial::Hit{static_cast<std::uint16_t>(i + 1), from_here(partitions.hits[i].thresholds)});
      require_rank(hit, all);
    }
    for (VariantThresholds& within : trial_.within_error)
      within = combine(within, all, std::ranges::min);
  }

 private:
  const Distances& truth_;
  std::array<float, kStopVariants> decays_{};
  Trial trial_;
  std::array<float, kDeepestRank> keys_{};
  Distances lengths_{};
  std::array<std::size_t, kDeepestRank> hits_at_{};
  std::array<std::size_t, kErrors.size()> ranks_within_{};
  std::array<std::size_t, kErrors.size()> anchors_within_{};
  VariantThresholds thresholds_{};
};

}  // namespace

float decay_of(std::size_t variant, float spread) {
  const std::size_t anchor = variant / 2;
  if (variant == steady_variant(anchor)) return 0;
  return 0.15F * spread / std::sqrt(static_cast<float>(kAnchors[anchor]));
}

Trial run_partition_trial(const Corpus& corpus, const SampleQuery& query,
                          std::span<const TrueNeighbor> nearest, bool overruns, Effort& effort) {
  thread_local PreparedQuery prepared;
  query.prepare(corpus.graph.points(), prepared);
  return try_partitions({corpus, corpus.everything(), prepared}, nearest, overruns, effort).trial;
}

Trials run_trials(const Corpus& corpus, const SampleQuery& query,
                  std::span<const TrueNeighbor> nearest, float spread, bool overruns,
                  Efforts& efforts) {
  const Points& points = corpus.graph.points();
  Distances truth;
  std::ranges::transform(nearest, truth.begin(), &TrueNeighbor::distance);
  // What is not found within about 16 times the deepest rank never is.
  const auto floor = static_cast<float>(truth.back() * truth.back() * (1 + spread) * (1 + spread));
  const Eligible all = corpus.everything();
  const CostModel costs(corpus, all);
  WalkOptions options = corpus.walk_among(all, costs.bounded({.k = kDeepestRank, .floor = floor}));
  options.hidden = query.hidden;
  if (overruns) options.stop.threshold = threshold_at(kThresholds - 1);

  thread_local Walk walk;
  query.prepare(points, walk.query());
  auto& [effort, partition_effort] = efforts;
  auto [partitions, whole_costs] =
      costs.partitions_pay()
          ? try_partitions({corpus, all, walk.query()}, nearest, overruns, partition_effort)
          : PartitionOutcome();

  walk.start(corpus.graph, options);
  for (auto& added : effort) added[0] += costs.walk_start();
  Observer observer(truth, spread);
  const std::size_t longest = corpus.graph.blocks().in_memory() || !costs.partitions_pay()
                                  ? kLongestTrial
                                  : kLongestTrialInFile;
  float weight = 1;
  for (std::size_t seen = 0;;) {
    for (; seen < walk.found().size(); ++seen) {
      const auto [key, node] = walk.found()[seen];
      observer.found(key, known_distance(points, walk.query(), {key, node}, nearest));
    }
    const std::uint64_t before = walk.stats().expanded;
    const bool hands_over = walk.done() && walk.gave_up();
    if ((walk.done() && !hands_over) || before >= longest) break;
    if (observer.has_all() || walk.next().key > std::max(walk.kth(), floor)) {
      if (!overruns) break;
      weight = kTrialsPerOverrun;
    }
    observer.before_step(walk.next().key, before);
    if (!hands_over) walk.step();
    const double cost =
        hands_over ? costs.handover() : static_cast<double>(walk.stats().expanded - before);
    for (std::size_t variant = 0; variant < kStopVariants; ++variant) {
      // Where estimates rule out little, as on noise, a handover costs far more than the model
      // says.
      const double surplus = hands_over ? std::max(0.0, whole_costs[variant / 2] - cost) : 0;
      effort[variant][observer.thresholds()[variant]] +=
          weight * cost + kTrialsPerOverrun * surplus;
    }
    if (hands_over) {
      costs.partitions_pay() ? observer.found_in_partitions(partitions, ranks_found(walk, nearest))
                             : observer.found_everything();
      break;
    }
  }
  Trial walked = observer.take();
  for (const TrueNeighbor& near : nearest.first(kSteadyRank)) {
    if (std::ranges::count(walk.found(), near.node, &Neighbor::node) > 0)
      walked.walked_recall += 1.0F / kSteadyRank;
  }
  return {std::move(walked), std::move(partitions)};
}

}  // namespace deltaemg
