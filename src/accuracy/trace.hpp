// What every search would find for one query, and cost. A lighter walk is a prefix of a heavier
// one, so one long walk shows what every k and every threshold would find.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "accuracy/calibration.hpp"
#include "accuracy/truth.hpp"
#include "search/observation.hpp"

namespace deltaemg {

/// A walk's StopCondition without its threshold. It answers for every k up to its rank.
struct StopRule {
  std::size_t rank;
  float decay = 0;
  bool scores_errors = true;
  std::uint32_t thinning = 1;  ///< As in WideRung.
};

/// What counts as a query's loss.
struct Goal {
  /// The share of so many true neighbours that is missed. With 0, of all within the radius.
  std::size_t k;
  /// Or 1 where any rank is farther out than this one of kErrors allows.
  std::optional<std::size_t> error{};
};

/// Of one method under one rule, at every threshold.
struct Outcome {
  /// What the goal asks for lies at these places of `found_at`.
  [[nodiscard]] std::pair<std::size_t, std::size_t> places(const Goal& goal) const;

  /// The lowest threshold that keeps each of kErrors, and then that finds each true neighbour,
  /// nearest first. Empty where the method was not tried.
  std::vector<ThresholdIndex> found_at;
  std::uint32_t stride = 1;      ///< Of a long answer, it holds one neighbour in so many.
  std::uint32_t weight = 1;      ///< So many each stands for, with the rule's thinning.
  std::vector<AddedCost> costs;  ///< Empty unless the trace was priced.
};

struct Score {
  [[nodiscard]] const Outcome& of(Method method) const {
    return outcomes[static_cast<std::size_t>(method)];
  }
  [[nodiscard]] float distance() const { return features[kFarther]; }
  /// The lowest threshold at which the method has what lies at that place of its outcome, after a
  /// `first_walk` as in Setting.
  [[nodiscard]] ThresholdIndex found_at(std::size_t place, Method method, float first_walk) const {
    const std::vector<ThresholdIndex>& walked = of(Method::walk).found_at;
    const bool has_it =
        first_walk > 0 && !walked.empty() && threshold_at(walked[place]) <= first_walk;
    return has_it ? 0 : of(method).found_at[place];
  }
  /// That of a search with that setting; 0 for a deep one, and for a method that was not tried.
  [[nodiscard]] double loss(const Goal& goal, const Setting& setting) const;

  Features features{};  ///< Those of the true answer, at the rule's rank.
  std::array<Outcome, kMethods.size()> outcomes;
};

struct Trace {
  std::vector<Score> scores;  ///< One for each rule. None where only a scan can answer the query.
  float cost = 0;             ///< Of its walk, in expansions.
  /// The share of the nearest kSteadyRank that its walk found before it ended or handed over.
  float walked_recall = 0;
};

/// A trace ends when its neighbours are found, and a search with a high threshold goes on. So a few
/// traces go on too, and their costs stand for all.
inline bool is_priced(std::size_t number) { return number < 16 || number % 16 == 0; }

struct Tracer {
  /// How many true neighbours it needs for that rank.
  static std::size_t depth_for(std::size_t rank);

  /// All that are wanted, and `depth_for` the last rule. It uses one thread.
  [[nodiscard]] std::vector<Truth> find_truths(std::span<const SampleQuery> queries) const;
  [[nodiscard]] Trace run(const SampleQuery& query, std::span<const TrueNeighbor> nearest,
                          bool priced) const;

  const Corpus& corpus;
  Eligible eligible;
  std::span<const StopRule> rules;  ///< The last has the highest rank.
  float spread;                     ///< The calibration's.
  std::optional<double> radius{};   ///< With one, the answer is all that lies within it.
  bool walks = true;
  bool spares = false;  ///< Whether it tries Method::sparing too.
};

}  // namespace deltaemg
