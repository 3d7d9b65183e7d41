// A pool of traces, and the lightest search that they show to be enough. Calibration fills one from
// its sample and the audit from real queries, and every k and every target draws on it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "accuracy/risk_test.hpp"
#include "accuracy/trace.hpp"

namespace deltaemg {

/// Some queries' scores under one rule.
using Scores = std::vector<const Score*>;

/// Those of the traces that have that rule.
Scores scores_of(std::span<const Trace> traces, std::size_t rule);
/// There must be at least one.
Profile profile_of(const Scores& scores);
/// Whether the setting's mean loss is above the allowed one by so many standard errors.
bool loses_more(const Scores& scores, const Goal& goal, const Setting& setting, double allowed,
                double standard_errors);
/// The edge that leaves as many of those queries to a scan of all clusters as cost little, and any
/// beyond `fence` that the setting serves badly.
float edge_for(const Scores& scores, const Goal& goal, const Setting& setting, double allowed,
               float fence, double deep_cost);

/// What one method misses and costs on those queries, at every threshold.
class Evidence {
 public:
  /// Its costs leave out the `first_walk`.
  Evidence(const Scores& scores, Method method, const Ramp& ramp, float first_walk = 0);

  /// For each of those losses, which must descend: the lowest threshold that passes the test.
  /// Losses only fall as the threshold rises, so trying many adds no risk.
  [[nodiscard]] std::vector<ThresholdIndex> lowest(const Goal& goal,
                                                   std::span<const double> allowed,
                                                   const RiskTest& test) const;
  /// On average, in expansions.
  [[nodiscard]] float cost(ThresholdIndex threshold) const { return costs_[threshold]; }

 private:
  /// Below that threshold, a query misses what lies at that place of its outcome.
  struct Miss {
    ThresholdIndex threshold;
    std::uint16_t place;
    std::uint32_t query;
  };

  std::vector<const Outcome*> outcomes_;
  std::vector<Miss> misses_;  ///< By descending threshold.
  std::vector<float> costs_;
};

/// The evidence on every way to keep one promise: a walk, a scan of the clusters, or one after the
/// other. The two miss different neighbours, so at a very high recall a little of each costs least.
class Pool {
 public:
  Pool(const Scores& scores, const StopRule& rule, const Hardness& hardness, const Goal& goal,
       double allowed);

  /// Deep where none passes the test. `walk_penalty` is the cost model's.
  [[nodiscard]] Setting lightest(const RiskTest& test, double walk_penalty) const;

 private:
  struct Way {
    Setting setting;  ///< Without its threshold. The cost is that of its first walk.
    Evidence evidence;
  };

  Goal goal_;
  double allowed_;
  std::vector<Way> ways_;
};

}  // namespace deltaemg
