// Repair and calibration, spread over many small changes.
#include <gtest/gtest.h>

#include <random>

#include "index/change/apply.hpp"
#include "index/change/build.hpp"
#include "index/file/writer.hpp"
#include "index/options.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

/// An index in which rows give way to new ones, a few at a time.
class Churn {
 public:
  Churn(std::size_t rows, const BuildOptions& options, std::int64_t threads)
      : first_(low_rank(rows, kWidth, 10, 1)),
        shared_(std::make_unique<State>(build_contents({resolve(options), options.metric},
                                                       RowSource::of(first_.view()),
                                                       id_range(0, rows), Job(2)))),
        job_(threads),
        ids_(id_range(0, rows)),
        model(first_, options.metric),
        writer(shared_, job_) {
    writer.publish([&](State& state) { state.next_id = rows; });
  }

  /// Some of the new rows are ones that were removed a while ago.
  void replace(std::size_t count) {
    std::ranges::shuffle(ids_, random_);
    const std::vector<Id> gone(ids_.end() - std::ptrdiff_t(count), ids_.end());
    ids_.resize(ids_.size() - count);
    Matrix more = low_rank(count, kWidth, 10, random_());
    removed_.push_back(model.vectors[gone[0]]);
    std::ranges::copy(removed_[removed_.size() / 2], more.row(0).begin());
    for (const Id id : gone) model.vectors.erase(id);
    Change change = Change::adding(writer.state(), more.view(), {});
    change.removed = Change::removing(writer.state(), gone).removed;
    apply(writer, change, job_);
    const std::vector<Id>& added = change.ids;
    model.add(more, added);
    ids_.insert(ids_.end(), added.begin(), added.end());
  }

  [[nodiscard]] std::string file() const {
    std::string bytes;
    write_state(
        writer.state(), [&](std::string_view part) { bytes += part; }, job_);
    return bytes;
  }

  static constexpr std::size_t kWidth = 32;

 private:
  Matrix first_;
  SharedState shared_;
  Job job_;
  std::vector<Id> ids_;
  std::vector<std::vector<float>> removed_;
  std::mt19937 random_{1};

 public:
  Model model;
  Writer writer;
};

/// Replaces a fifth of the rows, in 34 calls.
void expect_spread_upkeep(Churn& churn) {
  const Contents& contents = churn.writer.contents();
  const UpdateState& pending = churn.writer.update_state();
  const std::size_t rows = contents.graph.size();
  int repairing = 0;
  int tuning = 0;
  for (int round = 0; round < 34; ++round) {
    churn.replace(rows / 170);
    repairing += pending.repair.work ? 1 : 0;
    tuning += pending.tuning.work ? 1 : 0;
    ASSERT_LT(contents.graph.size(), rows * 188 / 170);
    ASSERT_LT(contents.graph.live_count() - contents.clusters.covered_count, 64U);
    ASSERT_FALSE(churn.writer.state().calibration().rows.empty());
    if (round % 5 != 0) continue;
    ASSERT_EQ(graph_fault(Index::deserialize(churn.file())), "") << round;
  }
  EXPECT_GT(repairing, 8);
  EXPECT_GT(tuning, 4);
  EXPECT_LT(contents.changes, rows / 4);  // Of two fifths, so it has calibrated again.
}

TEST(Upkeep, IsSpreadOverTheCalls) {
  const SmallIsLarge thresholds;
  Churn churn(1700, {}, 2);
  expect_spread_upkeep(churn);
}

TEST(Upkeep, SLOW_IsSpreadOverTheCallsAndKeepsThePromise) {
  Churn churn(17'000, {}, 2);
  ASSERT_NO_FATAL_FAILURE(expect_spread_upkeep(churn));
  const Index index = Index::deserialize(churn.file());
  const Matrix queries = low_rank(400, Churn::kWidth, 10, 2);
  const Result result = index.search(queries.view(), {.recall = 0.95, .audit = false});
  EXPECT_GE(grade(churn.model, queries, result).recall, 0.945);
  EXPECT_GT(result.stats.expanded, 0U);
  EXPECT_EQ(result.stats.scanned, 0U);
}

TEST(Upkeep, AMassRemovalBuildsAnewFromClusters) {
  const SmallIsLarge thresholds;
  const Matrix rows = low_rank(3200, 16, 6, 1);
  const Matrix queries = low_rank(50, 16, 6, 2);
  // One query makes the calibration, which is not tested here, quick.
  Index index = Index::build(rows.view(), {.queries = queries.view().slice(0, 1)});
  bool clustered = false;
  const auto watch = [&](const Progress& progress) {
    clustered |= progress.stage == "clustering";
    return true;
  };
  index.remove(id_range(1550, 1650), {.progress = watch});
  EXPECT_TRUE(clustered);
  EXPECT_EQ(index.info().unused_nodes, 0U);
  EXPECT_EQ(graph_fault(index), "");
  const Result result = index.search(queries.view(), {.beam = 40});
  EXPECT_GE(grade(Model(rows.slice(0, 1550), Metric::l2), queries, result).recall, 0.98);
}

TEST(Upkeep, SLOW_TightensTheCalibrationForHarderRowsWithoutATuning) {
  const SmallIsLarge small;
  const Matrix rows = low_rank(8000, 64, 4, 1);
  const auto hard = [](std::size_t count, int seed) {
    return gaussian(count, 64, seed).mapped(2, 4);
  };
  Index index = Index::build(rows.view());
  const std::size_t calibrated_on = index.info().calibration.queries;
  Model model(rows, Metric::l2);
  for (int seed = 0; seed < 8; ++seed) {
    const Matrix more = hard(100, 10 + seed);
    model.add(more, index.add(more.view()));
  }
  EXPECT_EQ(index.info().calibration.queries, calibrated_on);  // A tuning would take 1,100.
  const Matrix queries = hard(300, 2);
  const Result result = index.search(queries.view(), {.recall = 0.9, .audit = false});
  EXPECT_GE(grade(model, queries, result).recall, 0.9);
  EXPECT_LT(result.stats.scanned, queries.rows() / 2);
}

TEST(Upkeep, SLOW_GivesOneFileOnAnyThreads) {
  const auto file = [](std::int64_t threads) {
    Churn churn(1500, quick(Kind::graph), threads);
    for (int round = 0; round < 25; ++round) churn.replace(12);
    EXPECT_LT(churn.writer.contents().changes, 400U);
    return churn.file();
  };
  EXPECT_TRUE(file(1) == file(3));
}

}  // namespace
}  // namespace deltaemg::test
