// What the calibration says beyond the nearest hundred of all rows, against brute force.
#include <gtest/gtest.h>

#include <algorithm>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

constexpr std::size_t kRankedRows = 16'000;

Matrix drawn(std::size_t rows, std::uint64_t seed) { return low_rank(rows, 96, 9, seed); }

/// The mean share of the rows that a query has looked at.
double share_seen(const Stats& stats, const Matrix& queries) {
  return static_cast<double>(stats.estimated_distances) / kRankedRows /
         static_cast<double>(queries.rows());
}

class SLOW_Ranks : public testing::Test {
 protected:
  /// As in a new process.
  [[nodiscard]] Index fresh() const {
    static const std::string saved = [&] {
      Column column{"group"};
      // Rows of one group lie together, so that the nearest rows hold few groups.
      for (std::size_t i = 0; i < kRankedRows; ++i) {
        std::int64_t signs = 0;
        for (const float value : rows_.row(i).first(9)) signs = 2 * signs + (value > 0 ? 1 : 0);
        column.integers.push_back(signs);
      }
      return Index::build(rows_.view(), {}, {.attributes = {&column, 1}}).serialize();
    }();
    return Index::deserialize(saved);
  }

  /// The rows that lie lowest in the first coordinate.
  [[nodiscard]] std::vector<Id> lowest(std::size_t count) const {
    std::vector<Id> ids = id_range(0, kRankedRows);
    std::ranges::sort(ids, {}, [&](Id id) { return rows_.row(id)[0]; });
    ids.resize(count);
    return ids;
  }

  const SmallIsLarge thresholds_;
  const Matrix rows_ = drawn(kRankedRows, 1);
  const Model model_{rows_, Metric::l2};
  const Matrix queries_ = drawn(500, 2);
};

TEST_F(SLOW_Ranks, ALargeKNeedsNoAudit) {
  const Index index = fresh();
  const Matrix queries = queries_.slice(0, 150);
  for (const std::int64_t k : {130, 500}) {
    double lighter = 0;
    for (const double recall : {0.9, 0.99}) {
      const Result result =
          index.search(queries.view(), {.k = k, .recall = recall, .audit = false});
      const Grade found = grade(model_, queries, result);
      EXPECT_EQ(found.fault, "");
      EXPECT_GE(found.recall, recall) << k;
      EXPECT_EQ(result.stats.scanned, 0U) << k;
      EXPECT_GT(share_seen(result.stats, queries), lighter) << k;
      EXPECT_LT(lighter = share_seen(result.stats, queries), 0.6) << k;
    }
  }
}

TEST_F(SLOW_Ranks, ARecallOf999NeedsNoAudit) {
  const Result result = fresh().search(queries_.view(), {.recall = 0.999, .audit = false});
  EXPECT_GE(grade(model_, queries_, result).recall, 0.999);
  EXPECT_EQ(result.stats.scanned, 0U);
  EXPECT_LT(share_seen(result.stats, queries_), 0.6);
}

TEST_F(SLOW_Ranks, ARadiusNeedsNoAudit) {
  const Index index = fresh();
  const Matrix queries = queries_.slice(0, 250);
  for (const std::size_t rank : {2, 40}) {
    const double radius = model_.nearest(queries.row(0), rank).back().first;
    double inside = 0;
    for (std::size_t i = 0; i < queries.rows(); ++i) {
      for (std::size_t row = 0; row < kRankedRows; ++row)
        inside += distance(queries.row(i), rows_.row(row), Metric::l2) <= radius ? 1 : 0;
    }
    for (const double recall : {0.9, 0.99}) {
      const auto result = index.within(queries.view(), radius, {.recall = recall, .audit = false});
      EXPECT_GE(static_cast<double>(result.ids.size()), recall * inside) << rank;
      EXPECT_EQ(result.stats.scanned, 0U) << rank;
      EXPECT_LT(share_seen(result.stats, queries), 0.75) << rank;  // The deep search sees all.
    }
  }
}

TEST_F(SLOW_Ranks, GroupsAreFoundWithAndWithoutTheAudit) {
  const Matrix queries = queries_.slice(0, 200);
  const Index index = fresh();
  const Result truth = index.search(queries.view(), {.exact = true, .group_by = "group"});
  for (const bool audit : {false, true}) {
    const Result result =
        index.search(queries.view(), {.recall = 0.95, .audit = audit, .group_by = "group"});
    std::size_t hits = 0;
    for (std::size_t at = 0; at < truth.ids.size(); ++at)
      hits += std::ranges::count(std::span(result.ids).subspan(at / 10 * 10, 10), truth.ids[at]);
    EXPECT_GE(hits, 1900U) << audit;
    EXPECT_EQ(result.stats.scanned, 0U) << audit;
  }
}

TEST_F(SLOW_Ranks, AnUnrelatedFilterIsServedAfterAFewChecks) {
  for (const Id step : {2, 7}) {
    const Index index = fresh();
    const std::vector<Id> ids = id_range(0, kRankedRows / step, step);
    const Filter filter(ids);
    const Matrix queries = queries_.slice(0, 96);
    // So few traces could not vouch for this recall by themselves.
    const Result result = index.search(queries.view(), {.allow = &filter});
    EXPECT_GE(grade(model_.keeping(ids), queries, result).recall, 0.99) << step;
    EXPECT_LT(index.audit().checked, queries.rows()) << step;
  }
}

TEST_F(SLOW_Ranks, AFilterMayExcludeTheNeighbourhoodAtAnyTime) {
  Matrix far{rows_.dim};
  const Matrix many = drawn(1000, 3);
  for (std::size_t i = 0; i < many.rows(); ++i) {
    if (many.row(i)[0] > 0) far.append(many.row(i));
  }
  for (const Id step : {2, 7}) {
    const std::vector<Id> ids = lowest(kRankedRows / step);
    const Filter against(ids);
    const Filter unrelated(id_range(0, ids.size(), step));
    const Model kept = model_.keeping(ids);
    const auto recall_on = [&](const Index& index, bool audit) {
      return grade(kept, far, index.search(far.view(), {.allow = &against, .audit = audit})).recall;
    };
    EXPECT_GE(recall_on(fresh(), false), 0.99) << step;
    EXPECT_GE(recall_on(fresh(), true), 0.99) << step;
    double first_ones = 0;
    for (std::size_t i = 0; i < 20; ++i) {
      const Matrix one = far.slice(i, 1);
      first_ones += grade(kept, one, fresh().search(one.view(), {.allow = &against})).recall / 20;
    }
    EXPECT_GE(first_ones, 0.99) << step;
    const Index used = fresh();
    static_cast<void>(used.search(queries_.view(), {.allow = &unrelated}));
    EXPECT_GE(recall_on(used, true), 0.99) << step;
  }
}

}  // namespace
}  // namespace deltaemg::test
