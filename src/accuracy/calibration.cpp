#include "accuracy/calibration.hpp"

#include <algorithm>
#include <cmath>

#include "search/cost_model.hpp"
#include "search/plan.hpp"

namespace deltaemg {
namespace {

/// So that 1 − 0.99 counts as 0.01.
constexpr double kRounding = 1 + 1e-6;
constexpr float kDecayOverSpread = 0.15F;
/// At the end of its ramp, a walk's threshold is higher by this share of the spread, and a scan's
/// is doubled. On the benchmark's sets that halves the misses of the
/// farthest 2% of the queries, and the mean recall costs about as much as without.
constexpr float kWalkGain = 0.7F;
constexpr float kMostSpreadGained = 0.2F;
constexpr float kClusterGain = 1;

/// For the searches that are not tried, the recall that keeps their promise.
double recall_for(const SearchOptions& options, std::size_t k) {
  if (!options.max_error) return options.recall.value_or(kDefaultRecall);
  // With no miss there is no error, and the chance of any is at most k times that of one.
  const double allowed = 1 - options.confidence.value_or(kDefaultConfidence);
  return k > 0 ? 1 - allowed / static_cast<double>(k) : 1;
}

}  // namespace

std::size_t rung_at(std::size_t index) {
  return index < kRungs.size() ? kRungs[index] : 10 * rung_at(index - kRungs.size() / 2);
}

std::size_t rung_index(std::size_t k) {
  std::size_t index = 0;
  while (rung_at(index) < k) ++index;
  return index;
}

std::size_t profiled_rung(std::size_t k) { return rung_index(std::max<std::size_t>(k, 1) + 1) - 1; }

std::size_t loss_index(double loss) {
  return std::ranges::count_if(kLosses, [&](double fitted) { return fitted > loss * kRounding; });
}

std::size_t error_index(double error) {
  return std::ranges::upper_bound(kErrors, error * kRounding) - kErrors.begin() - 1;
}

float decay_of(float spread, double rank) {
  return kDecayOverSpread * spread / std::sqrt(static_cast<float>(rank));
}

Hardness Hardness::of(const Profile& profile, float spread) {
  const float usual = profile.far(2);
  const float from = usual * usual;
  const float span = 2 * (profile.far(0) * profile.far(0) - from);
  if (!(usual > 0 && span > 0 && span < kInfinity)) return {.edge = profile.far(0)};
  // Of log-normal distances, 0.3% lie beyond either. The second holds where a far sort is up to a
  // tenth of the sample.
  const float edge = std::min(profile.far(0) * std::pow(profile.far(0) / usual, 0.4F),
                              profile.far(1) * std::pow(profile.far(1) / usual, 1.6F));
  return {{Ramp{from, from + span, kWalkGain * std::min(spread, kMostSpreadGained) / span},
           Ramp{from, from + span, kClusterGain / span}},
          edge};
}

Setting Calibration::for_search(const SearchOptions& options, std::size_t k, bool filtered,
                                double walk_penalty) const {
  if (!tries(k, filtered)) return for_any_rank(std::max(k, kSteadyRank), recall_for(options, k));
  if (!options.max_error) return for_recall(k, recall_for(options, k), walk_penalty);
  const std::size_t rung = rung_index(k);
  return find(error_row(rung, error_index(*options.max_error)), rung,
              1 - options.confidence.value_or(kDefaultConfidence), walk_penalty);
}

Setting Calibration::find(std::size_t row, std::size_t rung, double loss,
                          double walk_penalty) const {
  const std::size_t column = loss_index(loss);
  const auto setting = [&](Method method, const std::vector<Row>& table) {
    if (table.empty() || column == kLosses.size() || table[row][column].threshold == kInfinity)
      return Setting{.rank = kRungs[rung]};
    const auto [threshold, decay, cost] = table[row][column];
    const Ramp ramp = hardness.empty() ? Ramp() : hardness[rung].ramp(method);
    return Setting{method, kRungs[rung], threshold, decay, ramp, cost};
  };
  const Setting walk = setting(Method::walk, rows);
  const Setting clusters = setting(Method::clusters, cluster_rows);
  const Setting sparing = setting(Method::sparing, sparing_rows);
  if (walk_penalty > 1 && !sparing.is_deep())
    return CostModel::prefers_sparing(sparing.cost, clusters.cost, walk_penalty) ? sparing
                                                                                 : clusters;
  return CostModel::prefers_clusters(clusters.cost, walk_penalty * walk.cost) ? clusters : walk;
}

Setting Calibration::for_recall(std::size_t k, double recall, double walk_penalty) const {
  return find(recall_row(k), rung_index(k), 1 - recall, walk_penalty);
}

Setting Calibration::for_any_rank(std::size_t k, double recall) const {
  // Misses gather at the outer ranks. With half the loss over all ranks, the outer half keeps the
  // promise even if every miss is there.
  const double loss = (1 - recall) / 2;
  const std::size_t first = rung_index(std::min(k, kDeepestRank));
  const float cost = find(steady_row(first), first, loss).cost;
  Setting setting{.rank = k,
                  .threshold = 0,
                  .cost = cost * std::max(1.0F, static_cast<float>(k) / kDeepestRank)};
  for (std::size_t rung = first; rung < kRungs.size(); ++rung)
    setting.threshold = std::max(setting.threshold, find(steady_row(rung), rung, loss).threshold);
  return setting.is_deep() ? Setting{.rank = k} : setting;
}

double Calibration::max_recall(std::size_t k) const {
  double best = 0;
  for (const double loss : kLosses) {
    if (!for_recall(k, 1 - loss).is_deep()) best = 1 - loss;
  }
  return best;
}

float Calibration::spread() const { return rows[recall_row(1)][0].decay / kDecayOverSpread; }

}  // namespace deltaemg
