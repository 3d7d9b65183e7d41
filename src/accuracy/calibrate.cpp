#include "accuracy/calibrate.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/random.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kFewestNodes = 1000;

/// How much the squared distance grows from the 25th neighbour to the 100th, for a typical query:
/// 4^(2/d) − 1 for data of local dimension d.
float spread_of(const std::vector<Truth>& truths) {
  std::vector<double> ratios{1.01};
  for (const Truth& truth : truths) {
    const double near = truth.nearest[24].distance;
    const double far = truth.nearest.back().distance;
    if (near > 0 && far > near) ratios.push_back(far / near);
  }
  const auto median = ratios.begin() + static_cast<std::ptrdiff_t>(ratios.size() / 2);
  std::nth_element(ratios.begin(), median, ratios.end());
  return static_cast<float>(std::clamp(*median * *median - 1, 0.02, 1.0));
}

void raise_to(const Thresholds& others, Thresholds& thresholds) {
  thresholds.resize(others.size());
  for (std::size_t row = 0; row < others.size(); ++row) {
    std::ranges::transform(thresholds[row], others[row], thresholds[row].begin(), std::ranges::max);
  }
}

std::vector<Calibration::Row> rows_of(const Thresholds& thresholds, Effort effort,
                                      std::size_t queries, float spread) {
  for (auto& sums : effort) std::partial_sum(sums.begin(), sums.end(), sums.begin());
  std::vector<Calibration::Row> rows(thresholds.size());
  for (std::size_t row = 0; row < rows.size(); ++row) {
    const std::size_t variant = variant_of_row(row);
    std::ranges::transform(thresholds[row], rows[row].begin(), [&](ThresholdIndex threshold) {
      return Calibration::Entry{
          threshold_at(threshold), decay_of(variant, spread),
          static_cast<float>(effort[variant][threshold] / static_cast<double>(queries))};
    });
  }
  return rows;
}

}  // namespace

std::vector<Node> calibration_sample(std::vector<Node> nodes, std::uint64_t seed) {
  if (nodes.size() < kFewestNodes) return {};
  // A larger sample allows a narrower margin, which matters where searches are long.
  const std::size_t count =
      std::max(std::clamp<std::size_t>(nodes.size() / 8, kFewestNodes, kAmpleCalibration),
               std::min<std::size_t>(nodes.size() / 48, 5000));
  nodes = Random(seed, Stream::sample).sample(std::move(nodes), count);
  nodes.shrink_to_fit();
  return nodes;
}

std::vector<SampleQuery> stored_queries(std::span<const Node> nodes) {
  std::vector<SampleQuery> queries(nodes.size());
  std::ranges::transform(nodes, queries.begin(), SampleQuery::stored);
  return queries;
}

std::vector<SampleQuery> given_queries(const Space& space, std::span<const float> values) {
  std::vector<SampleQuery> queries;
  for (std::size_t at = 0; at < values.size(); at += space.dim) {
    // A query too far out for the graph is answered by a scan, so it has no say.
    const double norm = std::sqrt(kernels().dot(&values[at], &values[at], space.dim));
    if (space.in_range(norm)) queries.push_back({&values[at]});
  }
  return queries;
}

std::vector<SampleQuery> still_there(const Graph& graph, std::span<const SampleQuery> queries) {
  std::vector<SampleQuery> kept(queries.begin(), queries.end());
  std::erase_if(kept, [&](const SampleQuery& query) {
    return query.values == nullptr && !graph.live().test(query.hidden.front());
  });
  return kept;
}

Calibrator::Calibrator(const Corpus& corpus, const CalibrationSample& sample, std::size_t memory,
                       Steps& steps, std::function<void(const Job&)> before_trials)
    : corpus_(corpus), sorts_{Sort{{}, SmallSample::scan}, Sort{{}, SmallSample::rule_of_thumb}} {
  if (corpus.graph.live_count() < kFewestNodes) return;
  std::vector<SampleQuery>& main = sorts_[0].queries;
  const bool is_stored = sample.user_queries.empty();
  main = is_stored ? stored_queries(sample.nodes)
                   : given_queries(corpus.graph.space(), sample.user_queries);
  main.resize(std::min(main.size(),
                       std::max(memory / kBytesPerCalibrationQuery, kFewestCalibrationQueries)));
  if (is_stored) {
    if (!corpus.graph.blocks().in_memory()) main.resize(std::min(main.size(), kAmpleCalibration));
    sorts_[1].queries = stored_queries(sample.hard_nodes);
    steps.add(
        stage::tune::kScout, [] { return NearCopies::kScouts; }, kFewestTried,
        [this](std::size_t begin, std::size_t end, const Job& job) {
          for (Sort& sort : sorts_) {
            const auto rows = std::span(sort.queries).first(std::min(end, sort.queries.size()));
            sort.copies.scout(
                corpus_, still_there(corpus_.graph, rows.subspan(std::min(begin, rows.size()))),
                job.part(stage::kStart));
          }
        });
  }
  for (const std::size_t i : {0, 1}) {
    steps.add(
        i == 0 ? stage::tune::kTrials : stage::tune::kHardTrials,
        [this, i] { return sorts_[i].queries.size(); }, kFewestTried,
        [this, i, before_trials](std::size_t begin, std::size_t end, const Job& job) {
          before_trials(job.part(stage::kStart));
          try_slice(sorts_[i], begin, end, job);
        });
  }
  steps.add(
      stage::tune::kFit, [this] { return methods_ * sorts_.size(); }, 1,
      [this](std::size_t begin, std::size_t end, const Job& job) {
        for (std::size_t i = begin; i < end; ++i)
          fit(sorts_[i / methods_], i % methods_, job.items(i - begin, i - begin + 1, end - begin));
      });
}

void Calibrator::try_slice(Sort& sort, std::size_t begin, std::size_t end, const Job& job) {
  const CostModel costs(corpus_, corpus_.everything());
  const Strata strata = Strata::of(
      corpus_, still_there(corpus_.graph, std::span(sort.queries).subspan(begin, end - begin)),
      sort.copies, job.part(stage::tune::kTruths));
  if (strata.given.queries.empty()) return;
  if (methods_ == 0) {
    methods_ = costs.partitions_pay() ? 2 : 1;
    spread_ = spread_of(strata.given.truths);
  }
  for (std::size_t anchor = 0; anchor < kAnchors.size() && &sort == sorts_.data(); ++anchor) {
    for (const auto& [nearest, to_centre] : strata.given.truths) {
      features_[anchor].push_back(
          features_of(to_centre, nearest[0].distance, nearest[kAnchors[anchor] - 1].distance));
    }
  }
  const Job walking = job.part(stage::tune::kWalks);
  const std::size_t halves = strata.apart.queries.empty() ? 1 : 2;
  sort.given.run(corpus_, strata.given, methods_, spread_, walking.items(0, 1, halves));
  sort.apart.run(corpus_, strata.apart, methods_, spread_, walking.items(1, halves, halves));
  sort.lacks_copies.insert(sort.lacks_copies.end(), strata.lacks_copies.begin(),
                           strata.lacks_copies.end());
}

void Calibrator::fit(Sort& sort, std::size_t method, const Job& job) {
  const auto require = [&](std::span<const Trial> trials, SmallSample small) {
    if (trials.empty()) return;
    raise_to(fit_thresholds(trials, small, methods_, job.part(stage::kStart)), thresholds_[method]);
  };
  std::vector<Trial>& trials = sort.given.trials[method];
  require(trials, sort.small);
  require(sort.apart.trials[method], sort.small);
  std::vector<Trial> lacking;
  for (std::size_t i = 0; i < std::min(trials.size(), sort.lacks_copies.size()); ++i) {
    if (sort.lacks_copies[i]) lacking.push_back(std::move(trials[i]));
  }
  require(lacking, SmallSample::rule_of_thumb);
}

Calibration Calibrator::result() const {
  // Searches are planned by what the main sample takes.
  const Experiment& main = sorts_[0].given;
  if (main.queries == 0) return {};
  Calibration calibration{main.queries,
                          rows_of(thresholds_[0], main.efforts[0], main.trials[0].size(), spread_),
                          {},
                          rows_of(thresholds_[1], main.efforts[1], main.queries, spread_)};
  for (const std::vector<Features>& features : features_)
    calibration.profiles.push_back(Profile::of(features));
  // A filter or a radius may need clusters far beyond those that the sample did.
  for (std::size_t anchor = 0; anchor < kAnchors.size() && !calibration.partition_rows.empty();
       ++anchor) {
    calibration.partition_rows[Calibration::steady_row(anchor)] = {};
  }
  return calibration;
}

}  // namespace deltaemg
