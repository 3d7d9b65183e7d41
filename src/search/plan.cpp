#include "search/plan.hpp"

#include <algorithm>

#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

SearchEstimate by_hand(const SearchOptions& options, std::size_t k, const CostModel& costs) {
  const auto beam = static_cast<std::size_t>(options.beam.value_or(k > 0 ? k : kSteadyRank));
  const double alpha = std::min(options.alpha.value_or(1), 1e6);
  return {{.k = beam, .threshold = static_cast<float>(alpha * alpha)}, costs.walk(beam)};
}

}  // namespace

Plan make_plan(const Corpus& corpus, const Eligible& eligible, const SearchOptions& options,
               const Wanted& wanted, const std::optional<SearchEstimate>& calibrated) {
  Plan plan{.wanted = wanted};
  if (eligible.count == 0) return plan;

  const CostModel costs(corpus, eligible);
  if (!options.exact && !options.prove) {
    auto [stop, cost, depth, walks_first] =
        calibrated ? *calibrated : by_hand(options, wanted.k, costs);
    plan.rank = stop.k = std::min(stop.k, eligible.count);
    // A walk by hand is the paper's algorithm, whatever it costs, unless a filter may starve it.
    const bool must_walk = !calibrated && !corpus.is_filtered(eligible);
    if (depth && cost < costs.scan() && costs.clusters_pay()) {
      plan.depth = depth;
      plan.hands_to_clusters = true;
      if (walks_first) plan.walk = corpus.walk_among(eligible, costs.bounded(stop));
      return plan;
    }
    if (!depth && (must_walk || costs.prefers_walk(cost))) {
      if (must_walk && options.beam && wanted.k > 0) stop.budget = CostModel::beam_budget(stop.k);
      plan.walk = corpus.walk_among(eligible, must_walk ? stop : costs.bounded(stop));
      if (options.rule == Rule::probing) plan.walk->expansion = Expansion::probing;
      plan.hands_over = !must_walk;
      plan.hands_to_clusters = calibrated && costs.clusters_pay();
      return plan;
    }
  }
  plan.proves = true;
  plan.epsilon = options.max_error.value_or(0);
  if (const auto seeding = costs.seeding_walk(wanted.k))
    plan.walk = corpus.walk_among(eligible, *seeding);
  return plan;
}

}  // namespace deltaemg
