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

/// On a million text embeddings, lighter and heavier first walks both cost more in all.
constexpr double kLossOfFirstWalk = 0.005;

/// Among all nodes, of a rung or a wide one.
std::size_t rank_at(std::size_t rung) {
  if (rung < kRungs.size()) return kRungs[rung];
  return kWideRungs[rung - kRungs.size()].thinning * kWideRungs[rung - kRungs.size()].rank;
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

Basis Calibration::for_search(const SearchOptions& options, std::size_t k, unsigned thinning,
                              double walk_penalty) const {
  const double loss = 1 - (options.max_error ? options.confidence.value_or(kDefaultConfidence)
                                             : options.recall.value_or(kDefaultRecall));
  if (!tries(k, thinning > 0)) return options.max_error ? Basis() : by_rank(k, thinning, loss);
  const std::size_t profiled = profiled_rung(k);
  const std::size_t rung = rung_index(k);
  const Setting setting =
      find(options.max_error ? error_row(rung, error_index(*options.max_error)) : recall_row(k),
           rung, loss, walk_penalty);
  if (profiles.empty()) return {setting};
  return {setting, profiles[profiled], queries, hardness[profiled].edge};
}

Basis Calibration::for_radius(double reach, double recall, unsigned thinning) const {
  const std::size_t column = loss_index(1 - recall);
  const auto beyond =
      std::ranges::find_if(hardness, [&](const Hardness& rung) { return rung.usual() >= reach; });
  if (radius_rows.empty() || column == kLosses.size() || beyond == hardness.end()) return {};
  const std::size_t rung = beyond - hardness.begin();
  const Entry& entry = std::ranges::max(radius_rows[rung][column], radius_rows[rung + 1][column],
                                        {}, &Entry::threshold);
  if (entry.threshold == kInfinity) return {};
  Basis basis = by_rank(kSteadyRank, thinning, kLosses.front());  // For its profile.
  basis.setting = {Method::clusters, kSteadyRank, entry.threshold, 0, {}, entry.cost};
  return basis;
}

Basis Calibration::by_rank(std::size_t k, unsigned thinning, double loss) const {
  // The k nearest that pass an unrelated filter are a random part of all that precede the next.
  const std::size_t least = rung_at(profiled_rung(k)) << (thinning > 0 ? thinning - 1 : 0);
  const std::size_t most = thinning > 0 ? (k + 1) << thinning : k;
  std::size_t inner = 0;
  std::size_t outer = 0;
  for (; outer < hardness.size() && rank_at(outer) < most; ++outer)
    inner = rank_at(outer) <= least ? outer : inner;
  if (outer == hardness.size()) return {};
  const std::size_t row = outer < kRungs.size() ? recall_row(most) : wide_row(outer);
  Setting setting = setting_of(Method::clusters, cluster_rows, row, outer, loss);
  setting.rank = rung_at(rung_index(k));
  if (profiles.empty() || setting.is_deep()) return {setting};
  return {setting, Profile::between(profiles[inner], profiles[outer]), queries,
          hardness[outer].edge, true};
}

Setting Calibration::setting_of(Method method, const std::vector<Row>& table, std::size_t row,
                                std::size_t rung, double loss) const {
  const std::size_t column = loss_index(loss);
  if (table.empty() || column == kLosses.size() || table[row][column].threshold == kInfinity)
    return {.rank = rank_at(rung)};
  const auto [threshold, decay, cost] = table[row][column];
  const Ramp ramp = hardness.empty() ? Ramp() : hardness[rung].ramp(method);
  return {method, rank_at(rung), threshold, decay, ramp, cost};
}

const Calibration::Entry& Calibration::first_walk(std::size_t rung) const {
  return rows[recall_row(kRungs[rung])][loss_index(kLossOfFirstWalk)];
}

Setting Calibration::find(std::size_t row, std::size_t rung, double loss,
                          double walk_penalty) const {
  const Setting walk = setting_of(Method::walk, rows, row, rung, loss);
  const Setting clusters = setting_of(Method::clusters, cluster_rows, row, rung, loss);
  const Setting sparing = setting_of(Method::sparing, sparing_rows, row, rung, loss);
  if (walk_penalty > 1 && !sparing.is_deep())
    return CostModel::prefers_sparing(sparing.cost, clusters.cost, walk_penalty) ? sparing
                                                                                 : clusters;
  Setting combined = setting_of(Method::clusters, combined_rows, row, rung, loss);
  if (!combined.is_deep() && first_walk(rung).threshold < kInfinity) {
    const double weighed = walk_penalty * first_walk(rung).cost + combined.cost;
    combined.first_walk = first_walk(rung).threshold;
    combined.cost += first_walk(rung).cost;
    // So long a walk gets no preference: in a large index, it is dearer than the model says.
    if (weighed < clusters.cost && weighed < walk_penalty * walk.cost) return combined;
  }
  return CostModel::prefers_clusters(clusters.cost, walk_penalty * walk.cost) ? clusters : walk;
}

Setting Calibration::for_recall(std::size_t k, double recall, double walk_penalty) const {
  return find(recall_row(k), rung_index(k), 1 - recall, walk_penalty);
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
