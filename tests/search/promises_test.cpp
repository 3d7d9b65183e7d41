// The calibrated promises, on queries that calibration never saw; filters; radius; bad options.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

class Promise : public testing::TestWithParam<Kind> {
 protected:
  static const Matrix& rows() {
    static const Matrix matrix = low_rank(8000, 48, 14, 1);
    return matrix;
  }
  static const Model& model() {
    static const Model made(rows(), Metric::l2);
    return made;
  }
  /// A copy whose audit has seen the sort of the queries under those options, so that a search gets
  /// no deep answer for want of evidence.
  static Index settled(const SearchOptions& options, std::size_t queries = 400) {
    Index copy = Index::deserialize(index().serialize());
    static_cast<void>(copy.search(low_rank(queries, 48, 14, 9).view(), options));
    return copy;
  }
  static const Index& index() {
    static std::map<Kind, Index> built;
    if (!built.contains(GetParam())) {
      built.emplace(GetParam(), Index::build(rows().view(), {.kind = GetParam()}));
    }
    return built.at(GetParam());
  }
  /// A scan passes any test of recall, and so does the deep search.
  static bool is_light(const Stats& stats, std::size_t queries) {
    const bool walked = stats.expanded > queries && stats.partitioned < queries / 2;
    return stats.scanned < queries / 10 &&
           (walked || stats.estimated_distances < queries * rows().rows() * 9 / 10);
  }

  const SmallIsLarge thresholds_;
  const Matrix queries_ = low_rank(300, 48, 14, 2);
};

INSTANTIATE_TEST_SUITE_P(SLOW_Kinds, Promise, testing::ValuesIn(kKinds));

TEST_P(Promise, RecallIsMetByTheCalibration) {
  std::uint64_t walked = 0;
  for (const std::int64_t k : {1, 10, 13}) {
    for (const double recall : {0.9, 0.99}) {
      const Result result =
          index().search(queries_.view(), {.k = k, .recall = recall, .audit = false});
      const Grade found = grade(model(), queries_, result);
      EXPECT_EQ(found.fault, "");
      EXPECT_GE(found.recall, recall) << k;
      EXPECT_TRUE(is_light(result.stats, queries_.rows())) << k << ' ' << recall;
      walked += result.stats.expanded;
    }
  }
  EXPECT_GT(walked, 10 * queries_.rows());
}

TEST_P(Promise, RecallIsMetForLargeK) {
  const Matrix few = queries_.slice(0, 60);
  for (const std::int64_t k : {100, 130, 1000}) {
    const SearchOptions options{.k = k, .recall = 0.95};
    const Result result = settled(options, 150).search(few.view(), options);
    const Grade found = grade(model(), few, result);
    EXPECT_EQ(found.fault, "");
    EXPECT_GE(found.recall, 0.95) << k;
    // An eighth of all rows is a scan's job.
    EXPECT_TRUE(k == 1000 || (is_light(result.stats, few.rows()) && found.recall < 0.999)) << k;
  }
}

TEST_P(Promise, ErrorIsMetWithItsConfidence) {
  const SearchOptions options{.max_error = 0.01, .confidence = 0.9};
  const Result result = settled(options).search(queries_.view(), options);
  EXPECT_GE(grade(model(), queries_, result).share_within(0.01), 0.9);
  EXPECT_TRUE(is_light(result.stats, queries_.rows()));
  EXPECT_TRUE(std::isinf(result.error_bound[0]));
}

TEST_P(Promise, WhatTheSampleCannotSupportIsProvenOrLearnt) {
  EXPECT_EQ(index().search(queries_.view(), {.recall = 0.99999}).stats.scanned, queries_.rows());
  Index mine = Index::deserialize(index().serialize());
  mine.calibrate(queries_.slice(0, 50).view());
  EXPECT_EQ(mine.info().calibration.queries, 50U);
  EXPECT_EQ(mine.search(queries_.view(), {.audit = false}).stats.scanned, queries_.rows());
  static_cast<void>(mine.search(low_rank(800, 48, 14, 9).view()));
  const Result learnt = mine.search(queries_.view());
  EXPECT_TRUE(is_light(learnt.stats, queries_.rows()));
  EXPECT_GE(grade(model(), queries_, learnt).recall, 0.99 - 0.003);
}

TEST_P(Promise, UsersQueriesSetTheLevel) {
  const auto unlike = [](std::size_t count, int seed) {
    return gaussian(count, 48, seed).mapped(6);
  };
  Index mine = Index::deserialize(index().serialize());
  mine.calibrate(unlike(1000, 3).view());
  mine = Index::deserialize(mine.serialize());
  EXPECT_TRUE(mine.info().calibration.user_queries);
  const Matrix fresh = unlike(300, 4);
  const Result result = mine.search(fresh.view(), {.recall = 0.95, .audit = false});
  // The promise is tight, and the mean of so few queries is off by up to 0.01.
  EXPECT_GE(grade(model(), fresh, result).recall, 0.95 - 0.01);
  EXPECT_NE(result.ids, index().search(fresh.view(), {.recall = 0.95, .audit = false}).ids);
}

TEST_P(Promise, HandTunedSearchesWork) {
  std::vector<SearchOptions> all{{.alpha = 1.15}, {.beam = 60}};
  if (GetParam() == Kind::quantized) all.push_back({.alpha = 1.15, .rule = Rule::probing});
  for (const SearchOptions& options : all) {
    const Result result = index().search(queries_.view(), options);
    EXPECT_GE(grade(model(), queries_, result).recall, 0.98);
    EXPECT_EQ(result.stats.scanned, 0U);
    EXPECT_LT(result.stats.exact_distances, queries_.rows() * 2000);
  }
}

TEST_P(Promise, AQueryAloneGetsItsAnswerInABatch) {
  const Result batch =
      index().search(queries_.view(), {.recall = 0.8, .threads = 2, .audit = false});
  for (std::size_t i = 0; i < queries_.rows(); ++i) {
    const Result alone =
        index().search(queries_.view().slice(i, 1), {.recall = 0.8, .audit = false});
    ASSERT_TRUE(std::ranges::equal(alone.ids, std::span(batch.ids).subspan(10 * i, 10)));
  }
}

TEST_P(Promise, FiltersGiveFullRows) {
  std::vector<Id> far_side;
  for (const auto& [id, vector] : model().vectors) {
    if (vector[0] > 3) far_side.push_back(id);
  }
  for (const std::vector<Id>& allowed :
       {id_range(0, 7000), id_range(0, 4000, 2), id_range(5, 80, 100), id_range(7999, 5), far_side,
        std::vector<Id>()}) {
    const Filter filter = index().filter(allowed);
    const Model kept = model().keeping(allowed);
    const SearchOptions options{.recall = 0.95, .allow = &filter};
    const Result result = settled(options).search(queries_.view(), options);
    EXPECT_TRUE(allowed.size() < 4000 || is_light(result.stats, queries_.rows())) << allowed.size();
    const Grade found = grade(kept, queries_, result);
    EXPECT_EQ(found.fault, "");
    EXPECT_GE(found.recall, 0.95) << allowed.size();
    EXPECT_EQ(grade(kept, queries_, index().search(queries_.view(), {.alpha = 1, .allow = &filter}))
                  .fault,
              "");
  }
}

TEST_P(Promise, AFilterMayKeepOneOfEachVectorsCopies) {
  const Matrix once = rows().slice(0, 4000);
  Matrix tenfold{once.dim};
  for (int i = 0; i < 10; ++i) tenfold.append(once.values);
  const Index copies = Index::build(tenfold.view(), {.kind = GetParam()});
  const Filter filter = copies.filter(id_range(0, 4000));
  const Result result = copies.search(queries_.view(), {.recall = 0.95, .allow = &filter});
  EXPECT_EQ(result.stats.scanned, 0U);
  EXPECT_GE(grade(Model(once, Metric::l2), queries_, result).recall, 0.95);
}

TEST_P(Promise, RadiusFindsWhatLiesWithin) {
  const Matrix few = queries_.slice(0, 60);
  const double radius = model().nearest(few.row(0), 30).back().first;
  const RangeResult exact = index().within(few.view(), radius, {.exact = true});
  for (std::size_t i = 0; i < few.rows(); ++i) {
    std::vector<Id> expected;
    for (const auto& [distance, id] : model().nearest(few.row(i), 8000)) {
      if (distance <= radius) expected.push_back(id);
    }
    ASSERT_TRUE(std::ranges::is_permutation(
        expected,
        std::span(exact.ids).subspan(exact.offsets[i], exact.offsets[i + 1] - exact.offsets[i])));
  }
  const RangeResult calibrated = index().within(few.view(), radius, {.recall = 0.9});
  EXPECT_GE(calibrated.ids.size(), 0.9 * exact.ids.size());
  EXPECT_LE(std::ranges::max(calibrated.distances), static_cast<float>(radius));
  EXPECT_EQ(index().within(rows().view().slice(77, 1), 0).ids, id_range(77, 1));
  EXPECT_EQ(index().within(few.view().slice(0, 1), INFINITY).ids.size(), 8000U);
}

TEST(Options, AreRefusedWithTheirCause) {
  const Matrix rows = gaussian(5, 3, 1);
  const Index index = Index::build(rows.view(), {.metric = Metric::ip, .kind = Kind::graph});
  const std::pair<SearchOptions, const char*> searches[] = {
      {{.k = 0}, "k must be"},
      {{.alpha = 0.9}, "alpha must be at least 1"},
      {{.alpha = NAN}, "alpha must be"},
      {{.beam = 5}, "beam must be at least k"},
      {{.recall = 1.5}, "recall must be"},
      {{.recall = 0.9, .exact = true}, "not both recall and exact"},
      {{.confidence = 0.9}, "confidence needs max_error"},
      {{.prove = true}, "prove needs max_error"},
      {{.max_error = 0.1}, "undefined for the ip metric"},
      {{.alpha = 1, .rule = Rule::probing}, "quantized kind only"},
      {{.threads = 0}, "threads must be"}};
  for (const auto& test : searches) {
    const auto message =
        error_of<InvalidArgument>([&] { return index.search(rows.view(), test.first); });
    EXPECT_NE(message.find(test.second), std::string::npos) << message;
  }
  const std::pair<BuildOptions, const char*> builds[] = {{{.degree = 48}, "multiple of 32"},
                                                         {{.t = 9, .delta = 0.1}, "not both"},
                                                         {{.t = 9, .candidates = 8}, "t must be"},
                                                         {{.delta = 1}, "delta must be"}};
  for (const auto& test : builds) {
    const auto message =
        error_of<InvalidArgument>([&] { return Index::build(rows.view(), test.first); });
    EXPECT_NE(message.find(test.second), std::string::npos) << message;
  }
  EXPECT_EQ(error_of<InvalidArgument>([&] { return index.search(gaussian(1, 4, 1).view()); }),
            "the queries have dimension 4, but the index has dimension 3");
}

}  // namespace
}  // namespace deltaemg::test
