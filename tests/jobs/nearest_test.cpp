// knn_graph and join, by each of their ways, against brute force.
#include <gtest/gtest.h>

#include <cmath>
#include <cstring>

#include "jobs/stored_rows.hpp"
#include "jobs/tables.hpp"

namespace deltaemg::test {
namespace {

/// Of every `step`-th left row. In a graph, the left rows are the table itself.
Grade grade_job(const Matrix& left, const Matrix& table, Metric metric, const JobResult& result,
                std::size_t step = 1) {
  Model model(table, metric);
  Grade all;
  for (std::size_t row = 0; row < left.rows(); row += step) {
    const auto first = static_cast<std::ptrdiff_t>(row * result.k);
    Result one;
    one.k = result.k;
    std::copy_n(result.ids.begin() + first, result.k, std::back_inserter(one.ids));
    std::copy_n(result.distances.begin() + first, result.k, std::back_inserter(one.distances));
    one.error_bound = {result.error_bound[row]};
    auto own = model.vectors.extract(&left == &table ? static_cast<Id>(row) : kNoId);
    const Grade found = grade(model, left.slice(row, 1), one);
    model.vectors.insert(std::move(own));
    all.recall += found.recall;
    all.errors.push_back(found.errors.at(0));
    if (all.fault.empty()) all.fault = found.fault;
  }
  all.recall /= static_cast<double>(all.errors.size());
  return all;
}

void expect_promise(const Grade& found, const JobResult& result, Way way, double recall) {
  EXPECT_EQ(to_string(result.way), to_string(way));
  EXPECT_EQ(found.fault, "");
  EXPECT_GE(found.recall, recall);
  EXPECT_NEAR(result.recall, found.recall, way == Way::exact ? 1e-9 : 0.025);
}

TEST(NearestJobs, SmallTablesAreExact) {
  // Wide enough, and with enough queries, for both grains of the product.
  const Matrix table = with_copies(gaussian(600, 80, 1));
  const Matrix left = gaussian(30, 80, 2).mapped(5);
  for (const Metric metric : kMetrics) {
    SCOPED_TRACE(to_string(metric));
    const JobResult graph = knn_graph(table.view(), 7, {.metric = metric});
    expect_promise(grade_job(table, table, metric, graph, 7), graph, Way::exact, 1);
    const JobResult joined = join(left.view(), in_batches(table), 3, {.metric = metric});
    expect_promise(grade_job(left, table, metric, joined), joined, Way::exact, 1);
  }
}

TEST(NearestJobs, TooFewRowsGivePadding) {
  const Matrix rows{1, {0, 3, 1}};
  EXPECT_EQ(knn_graph(rows.view(), 3).ids, (std::vector<Id>{2, 1, -1, 2, 0, -1, 0, 1, -1}));
  EXPECT_EQ(knn_graph(rows.view().slice(0, 1), 1).ids, std::vector{kNoId});
  EXPECT_EQ(join(rows.view(), rows.view().slice(0, 0)).ids, std::vector(3, kNoId));
  EXPECT_TRUE(knn_graph(rows.view().slice(0, 0), 2).ids.empty());
}

TEST(NearestJobs, AGraphIsRefinedAmongThousandsOfCopies) {
  const SmallIsLarge thresholds;
  const Matrix table = with_copies(low_rank(6300, 24, 8, 1));
  const JobResult graph = knn_graph(table.view(), 10, {.recall = 0.9, .threads = 1});
  expect_promise(grade_job(table, table, Metric::l2, graph, 32), graph, Way::refinement, 0.9);
  EXPECT_EQ(std::vector(&graph.ids[60], &graph.ids[63]), (std::vector<Id>{0, 3, 9}));
}

TEST(NearestJobs, FloatsAreReadWhereTheyLieInAnyLayout) {
  const SmallIsLarge thresholds;
  const Matrix table = with_copies(low_rank(6300, 23, 8, 1));
  const JobOptions options{.recall = 0.9, .threads = 1};
  const JobResult plain = knn_graph(table.view(), 5, options);
  EXPECT_EQ(plain.way, Way::refinement);
  // Backwards, with gaps. An odd gap leaves the floats unaligned, so those are copied.
  for (const std::size_t gap : {8U, 3U}) {
    const std::size_t stride = table.dim * sizeof(float) + gap;
    std::vector<std::byte> bytes(table.rows() * stride - gap);
    std::byte* last = &bytes[(table.rows() - 1) * stride];
    for (std::size_t row = 0; row < table.rows(); ++row)
      std::memcpy(last - row * stride, table.row(row).data(), stride - gap);
    const std::vector<std::byte> before = bytes;
    VectorsView view(last, Element::float32, table.rows(), table.dim);
    view.row_stride = -static_cast<std::ptrdiff_t>(stride);

    const jobs::Input input(view, options, "vector", Job(1));
    const jobs::StoredRows stored(input.rows, input.found, options, Job(1));
    EXPECT_EQ(stored.graph().vector_rows().row(0) == last, gap == 8);
    const JobResult graph = knn_graph(view, 5, options);
    EXPECT_TRUE(graph.ids == plain.ids && graph.distances == plain.distances);
    EXPECT_TRUE(bytes == before);
  }
}

TEST(NearestJobs, SLOW_AGraphKeepsItsPromises) {
  const SmallIsLarge thresholds;
  const Matrix table = low_rank(5000, 32, 12, 1);
  for (const Metric metric : kMetrics) {
    SCOPED_TRACE(to_string(metric));
    const JobResult graph = knn_graph(table.view(), 15, {.metric = metric, .recall = 0.9});
    expect_promise(grade_job(table, table, metric, graph, 20), graph,
                   metric == Metric::ip ? Way::clusters : Way::refinement, 0.9);
  }
  const JobResult near = knn_graph(table.view(), 5, {.max_error = 0.01, .confidence = 0.9});
  EXPECT_EQ(near.way, Way::refinement);
  EXPECT_GE(grade_job(table, table, Metric::l2, near, 20).share_within(0.01), 0.9);
  const JobResult proven = knn_graph(table.view(), 5, {.max_error = 0.01, .prove = true});
  expect_promise(grade_job(table, table, Metric::l2, proven, 100), proven, Way::exact, 1);
}

TEST(NearestJobs, SLOW_ARefinementFindsWhatTheClustersMiss) {
  const SmallIsLarge thresholds;
  const Matrix table = gaussian(6000, 16, 1);
  // On either side of the length of the finder's lists.
  for (const std::int64_t k : {16, 40}) {
    const JobResult graph = knn_graph(table.view(), k, {.recall = 0.97});
    expect_promise(grade_job(table, table, Metric::l2, graph, 15), graph, Way::refinement, 0.97);
    EXPECT_GT(graph.stats.expanded, table.rows());
  }
}

TEST(NearestJobs, RowsThatTheCodesCannotTellApartKeepThePromise) {
  const SmallIsLarge thresholds;
  const Matrix table = around(gaussian(10, 16, 1), 1e-4, 4000, 2);
  const JobResult graph = knn_graph(table.view(), 5, {.recall = 0.9});
  expect_promise(grade_job(table, table, Metric::l2, graph, 20), graph, graph.way, 0.9);
}

TEST(NearestJobs, AJoinScansClustersForQueriesUnlikeTheTable) {
  const SmallIsLarge thresholds;
  const Matrix table = low_rank(4000, 24, 5, 1);
  Matrix left = low_rank(4000, 24, 5, 2).mapped(1.5, 0.3);
  left.row(10)[0] = 1e20F;  // Too far out for any cluster to be its nearest.
  for (const Metric metric : {Metric::l2, Metric::ip}) {
    const JobResult joined = join(left.view(), table.view(), 3, {.metric = metric, .recall = 0.9});
    expect_promise(grade_job(left, table, metric, joined, 10), joined, Way::clusters, 0.9);
  }
}

TEST(NearestJobs, ConcurrentThreadsGiveOneAnswer) {
  const SmallIsLarge thresholds;
  const Matrix table = low_rank(3000, 16, 10, 1);
  const JobResult alone = knn_graph(table.view(), 5, {.recall = 0.9, .threads = 1});
  EXPECT_EQ(alone.way, Way::refinement);
  EXPECT_EQ(knn_graph(in_batches(table), 5, {.recall = 0.9, .threads = 3}).ids, alone.ids);
}

TEST(NearestJobs, SLOW_ATableBeyondTheBudgetIsScannedFromFiles) {
  const SmallIsLarge thresholds;
  const Matrix table = low_rank(16'000, 64, 5, 1);
  const JobResult graph = knn_graph(in_batches(table), 4, {.recall = 0.9, .memory = 13'000'000});
  expect_promise(grade_job(table, table, Metric::l2, graph, 64), graph, Way::clusters, 0.9);
  EXPECT_GT(graph.stats.reads, 0U);
}

TEST(NearestJobs, RefuseBadInput) {
  const Matrix rows = gaussian(20, 4, 1);
  Matrix bad = rows;
  bad.row(13)[2] = NAN;
  const auto expect_refusal = [](const std::string& part, auto call) {
    const std::string message = error_of<InvalidArgument>(call);
    EXPECT_NE(message.find(part), std::string::npos) << message;
  };
  expect_refusal("k must", [&] { return knn_graph(rows.view(), 0); });
  expect_refusal("13", [&] { return knn_graph(in_batches(bad), 1); });
  expect_refusal("left vector", [&] { return join(bad.view(), rows.view()); });
  expect_refusal("dimension 5", [&] { return join(gaussian(2, 5, 1).view(), rows.view()); });
  expect_refusal("recall", [&] { return knn_graph(rows.view(), 1, {.recall = 1.5}); });
  expect_refusal("ip", [&] { validate(JobOptions{.metric = Metric::ip, .max_error = 0.1}); });
  expect_refusal("the least that works", [&] { return knn_graph(rows.view(), 1, {.memory = 9}); });
}

}  // namespace
}  // namespace deltaemg::test
