// The ivf kind: every promise and change without a graph, and the refusal of what names one.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

class Ivf : public testing::Test {
 protected:
  /// A proven scan passes any test of recall, and so does the deep search.
  [[nodiscard]] bool scans_some_clusters(const Stats& stats, std::size_t rows) const {
    return stats.expanded == 0 && stats.scanned < queries_.rows() / 10 &&
           stats.estimated_distances < queries_.rows() * rows * 9 / 10;
  }
  void expect_promise(const Index& index, const Model& model, SearchOptions options) const {
    options.recall = 0.9;
    static_cast<void>(index.search(low_rank(300, 32, 6, 9).view(), options));  // The audit settles.
    const Result result = index.search(queries_.view(), options);
    const Grade found = grade(model, queries_, result);
    EXPECT_EQ(found.fault, "");
    EXPECT_GE(found.recall, 0.9);
    EXPECT_TRUE(scans_some_clusters(result.stats, index.size()));
  }

  const Matrix rows_ = low_rank(5000, 32, 6, 1);
  const Matrix queries_ = low_rank(150, 32, 6, 2);
};

TEST_F(Ivf, SLOW_KeepsItsPromisesUnderEachMetric) {
  for (const Metric metric : kMetrics) {
    SCOPED_TRACE(to_string(metric));
    const Index index = Index::build(rows_.view(), {.metric = metric, .kind = Kind::ivf});
    const Model model(rows_, metric);
    expect_promise(index, model, {.audit = false});
    expect_promise(index, model, {.k = 120});
    const std::vector<Id> allowed = id_range(0, 2500, 2);
    const Filter filter = index.filter(allowed);
    expect_promise(index, model.keeping(allowed), {.allow = &filter});
    EXPECT_GT(grade(model, queries_, index.search(queries_.view(), {.exact = true})).recall,
              0.9999);
    EXPECT_GT(index.audit().checked, 0U);

    const double radius = model.nearest(queries_.row(0), 20).back().first;
    const Matrix many = low_rank(1500, 32, 6, 3);
    const std::size_t all = index.within(many.view(), radius, {.exact = true}).ids.size();
    EXPECT_GE(index.within(many.view(), radius, {.recall = 0.9}).ids.size(), 0.9 * all);
    if (metric == Metric::ip) continue;
    const Result near = index.search(queries_.view(), {.max_error = 0.01, .confidence = 0.9});
    EXPECT_GE(grade(model, queries_, near).share_within(0.01), 0.9);
  }
}

TEST_F(Ivf, GrowsFromNothingAndShrinks) {
  const SmallIsLarge thresholds;
  Index index(32, {.kind = Kind::ivf});
  Model model(rows_.slice(0, 0), Metric::l2);
  for (std::size_t first = 0; first < 3000; first += 500) {
    model.add(rows_.slice(first, 500), index.add(rows_.slice(first, 500).view()));
    if (first == 0) {
      EXPECT_GT(grade(model, queries_, index.search(queries_.view())).recall, 0.9999);
    }
  }
  for (const std::vector<Id>& gone : {id_range(0, 60), id_range(100, 500, 3)}) {
    EXPECT_EQ(index.remove(gone), gone.size());
    for (const Id id : gone) model.vectors.erase(id);
    index = Index::deserialize(index.serialize());
    expect_promise(index, model, {});
  }
  model.add(rows_.slice(4000, 100), index.add(rows_.slice(4000, 100).view()));
  index.compact();
  EXPECT_EQ(index.info().unused_nodes, 0U);
  expect_promise(index, model, {});
  index.remove(index.ids());
  EXPECT_EQ(Index::deserialize(index.serialize()).search(queries_.view()).ids[0], kNoId);
}

TEST_F(Ivf, SLOW_ServesFromItsFileInEveryWay) {
  const Folder folder;
  const auto path = folder.path / "ivf.demg";
  Column groups{.name = "group", .type = ColumnType::integer};
  for (std::size_t row = 0; row < rows_.rows(); ++row) groups.integers.push_back(row % 50);
  Index::build_file(
      [&](const auto& take) {
        take(rows_.view(), {.attributes = {&groups, 1}});
      },
      path, {.kind = Kind::ivf}, 36'000'000);
  Index::verify(path);
  for (const LoadOptions& how : {LoadOptions{}, {.mmap = true}, {.memory = 36'000'000}}) {
    Index index = Index::load(path, how);
    Model model(rows_, Metric::l2);
    EXPECT_EQ(index.kind(), Kind::ivf);
    expect_promise(index, model, {});
    std::set<Id> seen;
    for (const Id id : index.search(queries_.view().slice(0, 1), {.group_by = "group"}).ids)
      seen.insert(id % 50);
    EXPECT_EQ(seen.size(), 10U);
    model.add(queries_, index.add(queries_.view()));
    EXPECT_GE(grade(model, queries_, index.search(queries_.view())).recall, 0.99);
  }
}

TEST_F(Ivf, RefusesWhatNamesTheGraph) {
  const VectorsView few = rows_.view().slice(0, 20);
  Index index = Index::build(few, {.kind = Kind::ivf});
  const auto expect_refusal = [](const std::string& what, auto call) {
    EXPECT_EQ(error_of<InvalidArgument>(call), what + " needs a graph, and the ivf kind has none");
  };
  expect_refusal("alpha", [&] { return index.search(few, {.alpha = 1}); });
  expect_refusal("beam", [&] { return index.within(few, 1, {.beam = 20}); });
  expect_refusal("certify", [&] { index.certify(0.1); });
  expect_refusal("neighbors", [&] { return index.neighbors(0); });
  expect_refusal("an exact build", [&] { return Index::build_exact(few, {.kind = Kind::ivf}); });
  expect_refusal("degree", [&] { return Index(2, {.kind = Kind::ivf, .degree = 32}); });
  expect_refusal("t", [&] { return Index(2, {.kind = Kind::ivf, .t = 8}); });
  expect_refusal("iterations", [&] { return Index(2, {.kind = Kind::ivf, .iterations = 1}); });
}

}  // namespace
}  // namespace deltaemg::test
