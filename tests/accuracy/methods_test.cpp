// The ways of searching that are made of others: a walk before the clusters, and the sparing scan.
#include <gtest/gtest.h>

#include <cmath>
#include <numeric>
#include <random>

#include "accuracy/evidence.hpp"
#include "index/change/build.hpp"
#include "index/options.hpp"
#include "index/query/answer_rows.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

TEST(Pool, TakesALittleOfBothMethodsWhereTheyMissDifferentNeighbours) {
  // Each method misses 1 / (1 + t) of the neighbours at the threshold's index t, and costs t.
  std::mt19937 random(1);
  std::vector<Score> traces(3000);
  Scores scores;
  for (Score& score : traces) {
    for (Outcome& outcome : std::span(score.outcomes).first(2)) {
      outcome.found_at.resize(kErrors.size());
      for (int i = 0; i < 10; ++i) {
        const double needed = 1 / std::uniform_real_distribution(1e-9, 1.0)(random) - 1;
        outcome.found_at.push_back(
            static_cast<ThresholdIndex>(std::min(std::ceil(needed), 2047.0)));
      }
      for (ThresholdIndex at = 1; scores.empty() && at < kThresholds; ++at)
        outcome.costs.push_back({at, 1});
    }
    scores.push_back(&score);
  }
  const Pool pool(scores, {.rank = 10}, {}, {10}, 0.001);
  const Setting both = pool.lightest({RiskTest::conformal}, 1);
  ASSERT_GT(both.first_walk, 0);
  const double walked = index_of_threshold(both.first_walk);
  const double scanned = index_of_threshold(both.threshold);
  EXPECT_LT(1 / (1 + walked) / (1 + scanned), 0.001);
  EXPECT_FLOAT_EQ(both.cost, walked + scanned);
  EXPECT_LT(both.cost, 150);  // Either alone costs over 999.
  EXPECT_GT(pool.lightest({RiskTest::conformal}, 0.05).first_walk, both.first_walk);
}

TEST(Methods, FindWhatTheirTracesSay) {
  const SmallIsLarge small;
  const Matrix rows = low_rank(5000, 96, 24, 1);
  const Matrix queries = low_rank(200, 96, 24, 2);
  const Model model(rows, Metric::l2);
  const SharedState shared(std::make_unique<State>(
      build_contents({resolve({.kind = Kind::compact}), Metric::l2}, RowSource::of(rows.view()),
                     id_range(0, rows.rows()), Job(2))));
  std::vector<Trace> traces;
  {
    const Reader reader(shared);
    const Corpus corpus = reader.state().corpus();
    const Calibration& calibration = reader.state().calibration();
    EXPECT_NE(calibration.for_recall(10, 0.9).method, Method::sparing);
    EXPECT_EQ(calibration.for_recall(10, 0.9, 20).method, Method::sparing);
    const std::array rules{StopRule{10}};
    const Tracer tracer{.corpus = corpus,
                        .eligible = corpus.everything(),
                        .rules = rules,
                        .spread = calibration.spread(),
                        .spares = true};
    const std::vector<SampleQuery> asked = given_queries(corpus.graph.space(), queries.values);
    const std::vector<Truth> truths = tracer.find_truths(asked);
    for (std::size_t i = 0; i < asked.size(); ++i)
      traces.push_back(tracer.run(asked[i], truths[i], false));
  }

  const auto search = [&](const Setting& setting) {
    Result result{10, std::vector<Id>(2000), std::vector<float>(2000), std::vector<float>(200), {}};
    const TakeAnswer take = [&](const State&, std::size_t row, std::span<const Hit> hits,
                                float bound) {
      for (std::size_t i = 0; i < hits.size(); ++i) {
        result.ids[10 * row + i] = hits[i].id;
        result.distances[10 * row + i] = static_cast<float>(hits[i].distance);
      }
      result.error_bound[row] = bound;
    };
    std::vector<Observation> observations(queries.rows());
    std::vector<std::size_t> all(queries.rows());
    std::iota(all.begin(), all.end(), 0);
    const Audited audited{setting, shared.auditor().generation(), false, observations, 0};
    result.stats =
        answer_rows({shared, queries.view(), {}, {.k = 10}, {}, take}, &audited, all, Job(1));
    double loss = 0;
    for (const Trace& trace : traces) loss += trace.scores[0].loss({10}, setting) / 200;
    const double recall = grade(model, queries, result).recall;
    EXPECT_GT(recall, 1 - loss - 0.01);
    EXPECT_EQ(result.stats.partitioned, queries.rows());
    return std::pair(1 - recall, result.stats);
  };
  Setting setting{.method = Method::clusters, .rank = 10, .threshold = 4, .cost = 1};
  const auto [missed, usual] = search(setting);
  setting.method = Method::sparing;
  EXPECT_LT(search(setting).second.exact_distances, usual.exact_distances * 9 / 10);
  setting.method = Method::clusters;
  setting.first_walk = 1;
  const auto [still_missed, both] = search(setting);
  EXPECT_GT(both.expanded, 10 * queries.rows());
  EXPECT_LT(still_missed, missed / 2);
}

}  // namespace
}  // namespace deltaemg::test
