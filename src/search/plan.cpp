#include "search/plan.hpp"

#include <algorithm>

namespace deltaemg {
namespace {

/// A radius or a filter stops by at least this rank: the first few distances vary too much.
constexpr std::size_t kSteadyRank = 10;
/// About what any walk takes to come near its query.
constexpr double kApproach = 16;

struct Estimate {
  StopRule stop;
  double expansions;  ///< Without a filter.
};

Estimate by_hand(const SearchOptions& options, std::size_t k) {
  const auto beam = static_cast<std::size_t>(options.beam.value_or(k > 0 ? k : kSteadyRank));
  const double alpha = std::min(options.alpha.value_or(1), 1e6);
  return {{.k = beam, .level = static_cast<float>(alpha * alpha)},
          kApproach + static_cast<double>(beam)};
}

Estimate calibrated(const Calibration& calibration, const SearchOptions& options, std::size_t k,
                    bool filtered) {
  const double recall = options.recall.value_or(kDefaultRecall);
  const double confidence = options.confidence.value_or(kDefaultConfidence);
  Calibration::Setting setting;
  std::size_t rank = kAnchors[anchor_index(k)];
  if (k > 0 && k <= kDeepestRank && !filtered) {
    setting = options.max_error ? calibration.for_error(k, *options.max_error, confidence)
                                : calibration.for_recall(k, recall);
  } else {
    rank = std::max(k, kSteadyRank);
    // With no miss there is no error, and the chance of any is at most k times that of one.
    if (!options.max_error || k > 0) {
      setting = calibration.for_any_rank(
          rank, options.max_error ? 1 - (1 - confidence) / static_cast<double>(k) : recall);
    }
  }
  const double deeper = std::max(1.0, static_cast<double>(rank) / kDeepestRank);
  return {{.k = rank, .level = setting.level, .decay = setting.decay},
          setting.level < kFar ? setting.expansions * deeper : kFar};
}

}  // namespace

Plan make_plan(const Corpus& corpus, const Calibration& calibration, const Eligible& eligible,
               const SearchOptions& options, std::optional<double> radius) {
  Plan plan;
  plan.k = radius ? 0 : static_cast<std::size_t>(options.k.value_or(kDefaultK));
  plan.radius = radius.value_or(0);
  plan.epsilon = options.max_error.value_or(0);
  if (eligible.count == 0) return plan;

  const bool filtered = eligible.count < corpus.graph.live_count;
  const bool is_by_hand = options.alpha || options.beam;
  const Scan scan(corpus.graph, eligible);
  const double budget = scan.cost() / corpus.step_cost();
  const double thinning =
      static_cast<double>(corpus.graph.linked_count) / static_cast<double>(eligible.count);

  if (!options.exact && !options.prove) {
    auto [stop, expansions] =
        is_by_hand ? by_hand(options, plan.k) : calibrated(calibration, options, plan.k, filtered);
    stop.k = std::min(stop.k, eligible.count);
    // A walk by hand is the paper's algorithm, whatever it costs, unless a filter may starve it.
    const bool must_walk = is_by_hand && !filtered;
    // A filter's walk is long, so its steps cost more, and it may yet end in a scan.
    if (must_walk || expansions * thinning * (filtered ? 2 : 1) < budget) {
      if (!must_walk) stop.budget = static_cast<std::size_t>(budget + 2 * expansions);
      if (filtered) {
        stop.patience =
            static_cast<std::size_t>(kApproach + 2.5 * static_cast<double>(stop.k) * thinning);
      }
      plan.walk = corpus.walk_among(eligible, stop);
      if (options.rule == Rule::probing) plan.walk->pace = Pace::probing;
      return plan;
    }
  }

  // A short walk gives the projection a tight reach from the start.
  plan.proves = true;
  const double seeding = (kApproach + 2 * static_cast<double>(plan.k)) * thinning;
  if (plan.k > 0 && scan.wants_projection() && seeding < budget / 4) {
    const auto steps = static_cast<std::size_t>(2 * seeding);
    plan.walk = corpus.walk_among(
        eligible, {.k = plan.k + 4, .level = 1.05F, .budget = steps, .patience = steps / 2});
  }
  return plan;
}

}  // namespace deltaemg
