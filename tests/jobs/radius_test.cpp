// pairs and duplicates, by each of their ways, against brute force.
#include <gtest/gtest.h>

#include <cmath>
#include <set>

#include "jobs/tables.hpp"

namespace deltaemg::test {
namespace {

struct Case {
  /// At that radius, about this share of the rows have a partner.
  Case(Matrix given, Metric chosen, double share) : rows(std::move(given)), metric(chosen) {
    const Model model(rows, metric);
    std::set<double> nearest;
    for (std::size_t row = 1; row < 150; row += 3)
      nearest.insert(model.nearest(rows.row(row), 2).back().first);
    radius = *std::next(nearest.begin(), std::lround(share * static_cast<double>(nearest.size())));
    radius += 1e-4 * std::abs(radius);
  }

  [[nodiscard]] double between(Id a, Id b) const {
    return distance(rows.row(a), rows.row(b), metric);
  }

  /// The share of every `step`-th row's later partners that were found.
  [[nodiscard]] double recall_of(const NearPairs& found, Id step) const {
    std::vector<std::pair<Id, Id>> all;
    for (std::size_t at = 0; at < found.i.size(); ++at) {
      const auto [i, j] = all.emplace_back(found.i[at], found.j[at]);
      EXPECT_TRUE(i < j && (at == 0 || all[at - 1] < all[at]) && between(i, j) <= radius);
      EXPECT_NEAR(found.distances[at], between(i, j), 1e-4);
    }
    double wanted = 0;
    double hits = 0;
    for (Id i = 0; std::cmp_less(i, rows.rows()); i += step) {
      for (Id j = i + 1; std::cmp_less(j, rows.rows()); ++j) {
        if (between(i, j) > radius) continue;
        ++wanted;
        hits += std::ranges::binary_search(all, std::pair(i, j)) ? 1 : 0;
      }
    }
    return hits / wanted;
  }

  /// Of every `step`-th row that has an earlier kept one within the radius, the share that is
  /// marked.
  [[nodiscard]] double recall_of(const Duplicates& found, Id step) const {
    double wanted = 0;
    double hits = 0;
    for (Id row = 0; std::cmp_less(row, rows.rows()); ++row) {
      const Id kept = found.kept[row];
      EXPECT_TRUE(kept == row ||
                  (kept < row && found.kept[kept] == kept && between(row, kept) <= radius));
      EXPECT_NEAR(found.distances[row], kept == row ? 0 : between(row, kept), 1e-4);
      if (row % step != 0) continue;
      Id first = 0;
      while (first < row && (found.kept[first] != first || between(row, first) > radius)) ++first;
      EXPECT_TRUE(found.way != Way::exact || kept == first);
      wanted += first < row ? 1 : 0;
      hits += kept != row ? 1 : 0;
    }
    return hits / wanted;
  }

  Matrix rows;
  Metric metric;
  double radius;
};

TEST(RadiusJobs, SmallTablesAreExact) {
  for (const Metric metric : kMetrics) {
    SCOPED_TRACE(to_string(metric));
    Matrix rows = low_rank(1200, 16, 3, 1);
    rows.append(rows.slice(0, 100).values);
    const Case one(rows, metric, metric == Metric::ip ? 0.1 : 0.6);
    const NearPairs found = pairs(rows.view(), one.radius, {.metric = metric});
    EXPECT_EQ(found.way, Way::exact);
    EXPECT_EQ(one.recall_of(found, 5), 1);
    EXPECT_EQ(one.recall_of(duplicates(in_batches(rows), one.radius, {.metric = metric}), 5), 1);
  }
}

TEST(RadiusJobs, ChainsDoNotMerge) {
  const Matrix rows{1, {0, 1, 2, 3, 2, 9}};
  EXPECT_EQ(duplicates(rows.view(), 1).kept, (std::vector<Id>{0, 0, 2, 2, 2, 5}));
  EXPECT_EQ(duplicates(rows.view(), 0).kept, (std::vector<Id>{0, 1, 2, 3, 2, 5}));
  EXPECT_EQ(pairs(rows.view(), 1).j, (std::vector<Id>{1, 2, 4, 3, 4, 4}));
  EXPECT_TRUE(duplicates(rows.view().slice(0, 0), 1).kept.empty());
  const std::vector<NearestRow> sample = sample_nearest(rows.view());
  ASSERT_EQ(sample.size(), 6U);
  EXPECT_TRUE(sample[0].other == 4 && sample[5].row == 5 && sample[5].distance == 6);
}

TEST(RadiusJobs, SLOW_ScansKeepThePromise) {
  const SmallIsLarge thresholds;
  for (const Metric metric : {Metric::l2, Metric::cosine}) {
    SCOPED_TRACE(to_string(metric));
    const Case one(low_rank(6000, 24, 9, 1), metric, metric == Metric::l2 ? 0.5 : 0.3);
    const JobOptions options{.metric = metric, .recall = 0.8};
    const auto expect_promise = [&](const auto& found) {
      const double recall = one.recall_of(found, 6);
      EXPECT_EQ(found.way, Way::clusters);
      EXPECT_GE(recall, 0.8);
      EXPECT_LT(recall, 1);
      EXPECT_NEAR(found.recall, recall, 0.08);
    };
    expect_promise(pairs(one.rows.view(), one.radius, options));
    expect_promise(duplicates(one.rows.view(), one.radius, options));
  }
}

TEST(RadiusJobs, ConcurrentScansFindPairsThatAreTooRareForTheSample) {
  const SmallIsLarge thresholds;
  Matrix rows = low_rank(6000, 16, 5, 1);
  rows.append(rows.slice(40, 2).mapped(1, 1e-4).values);
  const JobOptions options{.recall = 0.9, .threads = 3};
  const NearPairs found = pairs(rows.view(), 1e-3, options);
  EXPECT_EQ(found.way, Way::clusters);
  EXPECT_EQ(found.i, (std::vector<Id>{40, 41}));
  std::vector<Id> kept = id_range(0, 6000);
  kept.insert(kept.end(), {40, 41});
  EXPECT_EQ(duplicates(rows.view(), 1e-3, options).kept, kept);
}

TEST(RadiusJobs, AClumpThatSpansManyClustersKeepsOneRow) {
  const SmallIsLarge thresholds;
  Matrix rows = low_rank(9000, 16, 5, 1);
  rows.append(around(gaussian(1, 16, 2).mapped(9), 1e-3, 3000, 3).values);
  const Duplicates found = duplicates(rows.view(), 0.02, {.recall = 0.9});
  EXPECT_EQ(found.way, Way::clusters);
  EXPECT_EQ(std::ranges::count(found.kept, 9000), 3000);
}

TEST(RadiusJobs, CopiesAndWideRadiiLeaveOneRowAndTooManyPairs) {
  const Matrix rows = with_copies(gaussian(10'000, 4, 1));
  const Duplicates wide = duplicates(rows.view(), 100, {.recall = 0.9});
  EXPECT_EQ(wide.kept, std::vector<Id>(10'000, 0));
  const Matrix equal{4, std::vector<float>(40'000, 1)};
  EXPECT_EQ(duplicates(equal.view(), 0, {.recall = 0.9}).kept, wide.kept);

  std::set<std::string> stages;
  const auto note = [&](const Progress& now) {
    stages.emplace(now.stage);
    return true;
  };
  const std::string refusal = error_of<OutOfMemory>(
      [&] { return pairs(equal.view(), 0, {.recall = 0.9, .progress = note, .memory = 1 << 30}); });
  EXPECT_TRUE(refusal.starts_with("about 49995000 pairs")) << refusal;
  EXPECT_TRUE(stages.contains("sampling") && !stages.contains("comparing"));
}

TEST(RadiusJobs, RefuseABadRadius) {
  const Matrix rows = gaussian(5, 2, 1);
  EXPECT_THROW(static_cast<void>(pairs(rows.view(), NAN)), InvalidArgument);
  EXPECT_THROW(static_cast<void>(duplicates(rows.view(), -1)), InvalidArgument);
}

}  // namespace
}  // namespace deltaemg::test
