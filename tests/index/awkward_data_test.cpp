// Data that breaks other indexes, for both kinds and every metric.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <tuple>

#include "codes/points.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

class Awkward : public testing::TestWithParam<std::tuple<Kind, Metric>> {
 protected:
  [[nodiscard]] Index build(const Matrix& rows, Rows names = {}) const {
    return Index::build(rows.view(), {.metric = metric_, .kind = std::get<0>(GetParam())}, names);
  }

  /// At the default accuracy, and by hand: small indexes would otherwise only be scanned.
  Index expect_served(const Matrix& rows, const Matrix& queries,
                      double recall_by_hand = 0.97) const {
    Index index = build(rows);
    const Model model(rows, metric_);
    const Grade promised = grade(model, queries, index.search(queries.view()));
    EXPECT_EQ(promised.fault, "");
    EXPECT_GE(promised.recall, 0.99);
    const Grade walked = grade(model, queries, index.search(queries.view(), {.beam = 80}));
    EXPECT_EQ(walked.fault, "");
    EXPECT_GE(walked.recall, recall_by_hand);
    EXPECT_EQ(graph_fault(index), "");
    return index;
  }

  const Metric metric_ = std::get<1>(GetParam());
};

/// The n-th kind with the n-th metric, or else all the other pairs.
std::vector<std::tuple<Kind, Metric>> kinds_and_metrics(bool diagonal) {
  std::vector<std::tuple<Kind, Metric>> all;
  for (std::size_t i = 0; i < std::size(kKinds); ++i) {
    for (std::size_t j = 0; j < std::size(kMetrics); ++j) {
      if ((i == j) == diagonal) all.emplace_back(kKinds[i], kMetrics[j]);
    }
  }
  return all;
}

INSTANTIATE_TEST_SUITE_P(EachOnce, Awkward, testing::ValuesIn(kinds_and_metrics(true)));
INSTANTIATE_TEST_SUITE_P(SLOW_OtherPairs, Awkward, testing::ValuesIn(kinds_and_metrics(false)));

TEST_P(Awkward, ManyCopiesOfOneRow) {
  Matrix rows = gaussian(900, 16, 1);
  const Matrix copied = rows.slice(7, 1).mapped(3);
  for (int i = 0; i < 5000; ++i) rows.append(copied.values);
  Matrix queries = gaussian(30, 16, 2);
  queries.append(copied.values);
  const Index index = expect_served(rows, queries);
  EXPECT_EQ(index.info().nodes, 901U);
  const Result result = index.search(copied.view(), {.k = 200});
  EXPECT_EQ(grade(Model(rows, metric_), copied, result).recall, 1);
  EXPECT_EQ(result.ids.back(), metric_ == Metric::cosine && result.ids[0] == 7 ? 1098 : 1099);
}

TEST_P(Awkward, FewDistinctValuesAndLowRank) {
  const Matrix queries = gaussian(20, 8, 1);
  const Matrix weights = gaussian(500, 1, 2);
  Matrix equal{8};
  Matrix two{8};
  Matrix line{8};
  Matrix constant_columns = gaussian(500, 8, 3);
  for (std::size_t i = 0; i < 500; ++i) {
    equal.append(queries.row(0));
    two.append(queries.row(i % 2));
    line.append(queries.slice(0, 1).mapped(weights.values[i]).values);
    std::ranges::fill(constant_columns.row(i).first(5), 7.0F);
  }
  for (const Matrix& rows : {equal, two, constant_columns}) expect_served(rows, queries);
  if (metric_ != Metric::cosine) {
    expect_served(line, queries, 0.9);
  } else {
    // These are two points, which only rounding tells apart. So any row of the nearer one will do.
    const Index index = build(line);
    const Model model(line, metric_);
    EXPECT_GE(grade(model, queries, index.search(queries.view())).recall, 0.99);
    // A narrower beam can fill up with the rows of the other.
    const Result walked = index.search(queries.view(), {.beam = 300});
    EXPECT_EQ(walked.stats.scanned, 0U);
    for (std::size_t i = 0; i < walked.ids.size(); ++i)
      ASSERT_NEAR(walked.distances[i], model.nearest(queries.row(i / 10), 1)[0].first, 1e-6);
    EXPECT_EQ(graph_fault(index), "");
  }
  expect_served(gaussian(600, 8, 4).mapped(0.4, 2).rounded(), queries);
}

TEST_P(Awkward, SLOW_OutliersFindThemselves) {
  Matrix rows = gaussian(1200, 16, 1);
  for (float& value : std::span(rows.values).first(10 * 16)) value *= 1000;
  const Index index = expect_served(rows, gaussian(30, 16, 2), metric_ == Metric::ip ? 0 : 0.97);
  if (metric_ == Metric::ip) return;
  EXPECT_EQ(index.search(rows.view(), {.k = 1}).ids, id_range(0, 1200));
  EXPECT_EQ(index.search(rows.slice(0, 10).view(), {.k = 1, .beam = 8}).ids, id_range(0, 10));
}

TEST_P(Awkward, SLOW_TightFarClustersInOrder) {
  const Matrix centres = gaussian(100, 16, 1).mapped(1e4);
  const auto around = [&](std::size_t each, int seed) {
    Matrix rows = gaussian(100 * each, 16, seed);
    for (std::size_t i = 0; i < rows.values.size(); ++i)
      rows.values[i] += centres.row(i / 16 / each)[i % 16];
    return rows;
  };
  expect_served(around(20, 2), around(1, 3), metric_ == Metric::ip ? 0.8 : 0.97);
}

TEST_P(Awkward, OffsetsAndExtremeScales) {
  const Matrix rows = gaussian(500, 16, 1);
  const Matrix queries = gaussian(30, 16, 2);
  expect_served(rows.mapped(1, 1e4), queries.mapped(1, 1e4), metric_ == Metric::ip ? 0 : 0.97);
  for (const double scale : {5e37, 1e-38}) expect_served(rows.mapped(scale), queries.mapped(scale));
}

TEST_P(Awkward, SLOW_NormsSpreadWidely) {
  Matrix rows = gaussian(1500, 16, 1);
  for (std::size_t i = 0; i < rows.values.size(); ++i)
    rows.values[i] *= static_cast<float>(1 + i / 16 % 100);
  expect_served(rows, gaussian(60, 16, 2), 0.9);
}

TEST_P(Awkward, FewRowsAndLargeK) {
  const Matrix queries = gaussian(3, 5, 1);
  for (const std::size_t count : {0, 1, 2, 31, 33}) {
    const Matrix rows = gaussian(count, 5, 2);
    const Index index = build(rows);
    for (const SearchOptions& options :
         {SearchOptions{.k = 40}, {.k = 40, .alpha = 1}, {.k = 40, .exact = true}}) {
      EXPECT_EQ(grade(Model(rows, metric_), queries, index.search(queries.view(), options)).fault,
                "");
    }
  }
}

TEST_P(Awkward, BadValuesAreRefusedByPlace) {
  Matrix rows = gaussian(50, 4, 1);
  Index index = build(rows);
  const std::string before = index.serialize();
  for (const float bad : {NAN, INFINITY}) {
    rows.row(31)[2] = bad;
    const auto names_place = [](auto call) {
      return error_of<InvalidArgument>(call).find("row 31, column 2") != std::string::npos;
    };
    EXPECT_TRUE(names_place([&] { return build(rows); }));
    EXPECT_TRUE(names_place([&] { return index.search(rows.view()); }));
    EXPECT_TRUE(names_place([&] { index.add(rows.view()); }));
    EXPECT_TRUE(names_place([&] { index.add(rows.slice(0, 40).view()); }));
    EXPECT_TRUE(names_place([&] { index.calibrate(rows.view()); }));
  }
  EXPECT_EQ(index.serialize(), before);
  std::ranges::fill(rows.row(31), 0.0F);
  if (metric_ == Metric::cosine) {
    EXPECT_NE(error_of<InvalidArgument>([&] { return build(rows); }).find("row 31 is all zeros"),
              std::string::npos);
  } else {
    expect_served(rows, rows);
  }
}

TEST_P(Awkward, LargeIdsCostNothing) {
  const Matrix rows = gaussian(4, 4, 1);
  const std::vector<Id> ids{0, Id{1} << 32, Id{1} << 62, INT64_MAX};
  Index index = build(rows, {.ids = ids});
  EXPECT_TRUE(
      std::ranges::is_permutation(index.search(rows.slice(0, 1).view(), {.k = 4}).ids, ids));
  EXPECT_EQ(index.nbytes(), build(rows).nbytes());
  EXPECT_EQ(index.get(ids), rows.values);
  EXPECT_THROW(index.add(rows.view()), InvalidArgument);
  EXPECT_THROW(index.add(rows.view(), {.ids = std::vector<Id>{1, 2, 3, -1}}), InvalidArgument);
  EXPECT_THROW(index.add(rows.view(), {.ids = std::vector<Id>{1, 2, 3, 2}}), InvalidArgument);
}

TEST(Ties, OfMultiplesUnderCosineGoToTheSmallerId) {
  const Matrix direction = gaussian(1, 24, 1).mapped(20).rounded();
  Matrix rows{24};
  for (const double factor : {7, 3, 1, 11, 5}) rows.append(direction.mapped(factor).values);
  const Index index = Index::build(rows.view(), {.metric = Metric::cosine});
  EXPECT_EQ(index.search(gaussian(50, 24, 2).view(), {.k = 1}).ids, std::vector<Id>(50, 0));
}

TEST(Layouts, EveryTypeAndOrderGivesOneIndex) {
  const Matrix rows = gaussian(60, 5, 1).mapped(10, 60).rounded();
  const std::string expected = Index::build(rows.view()).serialize();
  const std::vector<std::uint8_t> bytes(rows.values.begin(), rows.values.end());
  EXPECT_EQ(Index::build({bytes.data(), 60, 5}).serialize(), expected);
  std::vector<double> by_columns(rows.values.size());
  for (std::size_t i = 0; i < by_columns.size(); ++i)
    by_columns[i % 5 * 60 + i / 5] = rows.values[i];
  VectorsView view(by_columns.data(), 60, 5);
  view.row_stride = 8;
  view.column_stride = 60 * 8;
  EXPECT_EQ(Index::build(view).serialize(), expected);
}

TEST(Layouts, OffsetsPassFourGibibytes) {
  // Untouched pages take no memory, so a few nodes can lie at the far end of a huge store.
  constexpr std::size_t kDim = 4096;
  constexpr Node kLast = 1'100'000;
  const Matrix rows = gaussian(2, kDim, 1).mapped(10).rounded();
  const RowSource source = RowSource::of(rows.view());
  Points points(Space::fit(Metric::l2, survey(source, Metric::l2, "vector", Job(1)), source), {},
                ChunkedArray(kDim, kLast + 1));
  PreparedQuery query;
  query.reserve(points.space());
  const Node nodes[] = {kLast % (1 << 20), kLast};  // Their offsets agree in the low 32 bits.
  for (const std::size_t i : {0, 1}) {
    source.read(i, query.given.data());
    points.write(nodes[i], query);
  }
  float keys[2];
  points.prepare_node(kLast, query);
  points.measure(query, nodes, keys);
  EXPECT_FLOAT_EQ(std::sqrt(keys[0]), distance(rows.row(0), rows.row(1), Metric::l2));
  EXPECT_EQ(keys[1], 0);
}

}  // namespace
}  // namespace deltaemg::test
