#include "search/calibrate.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>
#include <numeric>
#include <optional>
#include <utility>

#include "base/random.hpp"
#include "search/risk_test.hpp"
#include "search/trial.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kFewestNodes = 1000;

/// Each query's loss is a count of misses, from 0 to `most`. A miss ends at a grade.
class Losses {
 public:
  Losses(std::size_t most, std::size_t queries) : queries_(queries), ended_(most) {}

  /// From this grade on, the query has one miss fewer. `order` counts its earlier calls.
  void end_miss(std::size_t order, Grade grade) { ++ended_[order][grade]; }

  /// For each of kLosses, the lowest grade at which the sample shows the mean loss to be below it.
  /// Losses only fall as the grade rises, so trying many grades adds no risk.
  [[nodiscard]] Calibration::Row fit(float decay, std::span<const std::uint64_t> effort) {
    for (auto& counts : ended_) std::partial_sum(counts.begin(), counts.end(), counts.begin());
    Calibration::Row row;
    std::size_t low = 0;
    for (std::size_t i = 0; i < kLosses.size(); ++i) {
      for (std::size_t high = kGrades; low < high;) {
        const std::size_t middle = (low + high) / 2;
        if (shows_loss_below(counts_at(middle), kLosses[i])) {
          high = middle;
        } else {
          low = middle + 1;
        }
      }
      const auto lighter = effort.first(low + 1);
      const double expansions = std::accumulate(lighter.begin(), lighter.end(), 0.0);
      row[i] = {level_of(low), decay,
                static_cast<float>(expansions / static_cast<double>(queries_))};
    }
    return row;
  }

 private:
  /// How many queries have 0, 1, ... misses at that grade.
  [[nodiscard]] std::vector<std::size_t> counts_at(std::size_t grade) const {
    std::vector<std::size_t> counts;
    std::size_t with_fewer = 0;
    for (auto ended = ended_.rbegin(); ended != ended_.rend(); ++ended) {
      counts.push_back((*ended)[grade] - with_fewer);
      with_fewer = (*ended)[grade];
    }
    counts.push_back(queries_ - with_fewer);
    return counts;
  }

  std::size_t queries_;
  std::vector<std::array<std::uint16_t, kGrades + 1>> ended_;
};

/// The trials' hits under one rule, packed, since every k reads them all.
class Hits {
 public:
  Hits(const std::vector<Trial>& trials, std::size_t rule) {
    for (const Trial& trial : trials) {
      for (const Trial::Hit& hit : trial.hits) {
        hits_.emplace_back(static_cast<std::uint16_t>(hit.rank), hit.grades[rule]);
      }
      ends_.push_back(hits_.size());
    }
  }

  [[nodiscard]] Losses losses_at(std::size_t k) const {
    Losses losses(k, ends_.size());
    std::array<Grade, kDeepestRank + 1> grades{};
    std::size_t at = 0;
    for (const std::size_t end : ends_) {
      std::size_t count = 0;
      for (; at < end && count < k; ++at) {
        grades[count] = hits_[at].second;
        count += hits_[at].first <= k ? 1 : 0;
      }
      for (std::size_t i = 0; i < count; ++i) losses.end_miss(i, grades[i]);
      at = end;
    }
    return losses;
  }

 private:
  std::vector<std::pair<std::uint16_t, Grade>> hits_;
  std::vector<std::size_t> ends_;
};

/// How much the squared distance grows from the 25th neighbour to the 100th, for a typical query:
/// 4^(2/d) − 1 for data of local dimension d.
float spread_of(const std::vector<Truth>& truths) {
  std::vector<double> ratios{1.01};
  for (const Truth& truth : truths) {
    if (truth[24] > 0 && truth.back() > truth[24]) ratios.push_back(truth.back() / truth[24]);
  }
  const auto median = ratios.begin() + static_cast<std::ptrdiff_t>(ratios.size() / 2);
  std::nth_element(ratios.begin(), median, ratios.end());
  return static_cast<float>(std::clamp(*median * *median - 1, 0.02, 1.0));
}

Calibration fit(const std::vector<Trial>& trials, const Effort& effort, float spread,
                const Job& job) {
  Calibration calibration;
  calibration.queries = trials.size();
  calibration.rows.resize(Calibration::kRows);
  job.for_each(kAnchors.size(), 1, [&](std::size_t anchor) {
    const std::size_t rule = decaying_rule(anchor);
    const std::size_t steady = steady_rule(anchor);
    const Hits hits(trials, rule);
    for (std::size_t k = kAnchors[anchor]; k > 0 && anchor_index(k) == anchor; --k) {
      calibration.rows[Calibration::recall_row(k)] =
          hits.losses_at(k).fit(decay_of(rule, spread), effort[rule]);
    }
    calibration.rows[Calibration::steady_row(anchor)] =
        Hits(trials, steady).losses_at(kAnchors[anchor]).fit(0, effort[steady]);
    for (std::size_t error = 0; error < kErrors.size(); ++error) {
      Losses losses(1, trials.size());
      for (const Trial& trial : trials) losses.end_miss(0, trial.within_error[error][rule]);
      calibration.rows[Calibration::error_row(anchor, error)] =
          losses.fit(decay_of(rule, spread), effort[rule]);
    }
  });
  return calibration;
}

}  // namespace

std::vector<Node> calibration_sample(std::vector<Node> nodes, std::uint64_t seed) {
  if (nodes.size() < kFewestNodes) return {};
  // A larger sample allows a narrower margin, which matters where searches are long.
  const std::size_t count = std::max(std::clamp<std::size_t>(nodes.size() / 8, kFewestNodes, 2500),
                                     std::min<std::size_t>(nodes.size() / 48, 5000));
  return Random(seed, Stream::sample).sample(std::move(nodes), count);
}

Calibration calibrate(const Corpus& corpus, std::span<const float> queries,
                      std::span<const Node> nodes, const Job& job) {
  const Space& space = corpus.graph.store.space();
  std::vector<TrialQuery> sample;
  for (std::size_t at = 0; at < queries.size(); at += space.dim) {
    // A query too far out for the graph is answered by a scan, so it has no say.
    const double norm = std::sqrt(kernels().dot(&queries[at], &queries[at], space.dim));
    if (space.in_range(norm)) sample.push_back({.values = &queries[at]});
  }
  for (std::size_t i = 0; i < nodes.size() && queries.empty(); ++i) {
    sample.push_back({.hidden = nodes[i]});
  }
  if (sample.empty() || corpus.graph.live_count < kFewestNodes) return {};

  std::vector<Truth> truths(sample.size());
  {
    // Made for this alone: an index that is never asked for a proof should not carry it.
    std::optional<Projection> projection;
    if (Scan(corpus.graph, corpus.everything()).wants_projection()) {
      projection.emplace(corpus.graph, job.part(0, 0.15));
    }
    job.part(0.15, 0.7).for_ranges(sample.size(), 32, [&](std::size_t begin, std::size_t end) {
      find_truths(corpus, std::span(sample).subspan(begin, end - begin), &truths[begin],
                  projection ? &*projection : nullptr);
    });
  }

  const float spread = spread_of(truths);
  std::vector<Trial> trials(sample.size());
  Effort effort(kRules);
  std::mutex mutex;
  job.part(0.7, 0.97).for_ranges(sample.size(), 32, [&](std::size_t begin, std::size_t end) {
    Effort part(kRules);
    for (std::size_t i = begin; i < end; ++i) {
      trials[i] = run_trial(corpus, sample[i], truths[i], spread, part);
    }
    const std::lock_guard guard(mutex);
    for (std::size_t rule = 0; rule < kRules; ++rule) {
      std::ranges::transform(effort[rule], part[rule], effort[rule].begin(), std::plus());
    }
  });
  return fit(trials, effort, spread, job.part(0.97, 1));
}

}  // namespace deltaemg
