// Scans of the nearest clusters: where they take over from walks, and that they keep the promise.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <random>

#include "accuracy/calibrate.hpp"
#include "build/construct.hpp"
#include "index/change/build.hpp"
#include "index/options.hpp"
#include "search/cost_model.hpp"
#include "search/product_bounds.hpp"
#include "support/index_bytes.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

constexpr std::size_t kClusteredRows = 17'000;
constexpr std::size_t kClusteredDim = 40;

/// Gaussian noise in so many dimensions is hard for a graph.
struct Noise {
  const Matrix rows = gaussian(kClusteredRows, kClusteredDim, 1);
  const Matrix queries = gaussian(300, kClusteredDim, 2);
  const Model model{rows, Metric::l2};
  const std::string saved =
      Index::build(rows.view(), {.kind = Kind::graph, .degree = 6, .candidates = 8}).serialize();
};

// One test, so that only one process of the suite builds the index.
TEST(Clusters, ServeHardQueriesThroughChangesAndFiles) {
  const Noise noise;
  const VectorsView queries = noise.queries.view();
  Index index = Index::deserialize(noise.saved);
  std::uint64_t lighter = 0;
  for (const double recall : {0.9, 0.99}) {
    const Result result = index.search(queries, {.recall = recall, .audit = false});
    const Grade found = grade(noise.model, noise.queries, result);
    EXPECT_EQ(found.fault, "");
    EXPECT_GE(found.recall, recall);
    EXPECT_EQ(result.stats.partitioned, queries.rows);
    EXPECT_EQ(result.stats.scanned, 0U);
    EXPECT_LT(result.stats.exact_distances, queries.rows * kClusteredRows / 4);
    EXPECT_GT(result.stats.estimated_distances,
              std::exchange(lighter, result.stats.estimated_distances));
    for (std::size_t i = 0; i < 40; ++i) {
      ASSERT_TRUE(std::ranges::equal(
          index.search(queries.slice(i, 1), {.recall = recall, .audit = false}).ids,
          std::span(result.ids).subspan(10 * i, 10)));
    }
  }
  EXPECT_GE(grade(noise.model, noise.queries, index.search(queries, {.max_error = 0.01}))
                .share_within(0.01),
            0.95);
  EXPECT_EQ(index.search(queries, {.beam = 50}).stats.partitioned, 0U);

  // Removed rows are not found, and new ones are, also in the room of removed ones.
  Model model = noise.model;
  index.remove(id_range(0, 1800));
  for (const Id id : id_range(0, 1800)) model.vectors.erase(id);
  const Matrix near = noise.queries.slice(0, 90).mapped(1.01);
  model.add(near, index.add(near.view()));
  const Folder folder;
  index.save(folder.path / "index");
  for (const bool mmap : {false, true}) {
    const Result result = Index::load(folder.path / "index", {.mmap = mmap}).search(queries);
    const Grade found = grade(model, noise.queries, result);
    EXPECT_EQ(found.fault, "");
    EXPECT_GE(found.recall, 0.99);
    EXPECT_EQ(result.stats.partitioned, queries.rows);
    for (std::size_t i = 0; i < near.rows(); ++i)
      EXPECT_EQ(result.ids[10 * i], static_cast<Id>(kClusteredRows + i));
  }

  // Damage under right checksums is refused, or, in a mapped file, stays in bounds.
  std::mt19937 random(1);
  int refused = 0;
  for (const auto& [entry, checked] : directory_of(noise.saved)) {
    if (entry.bytes == 0) continue;
    if (entry.name().find("cluster") == std::string::npos && !entry.name().starts_with("member") &&
        entry.name() != "centroids")
      continue;
    std::string damaged = noise.saved;
    for (int i = 0; i < 400; ++i)
      damaged[entry.offset + random() % entry.bytes] = static_cast<char>(random());
    reseal(damaged);
    write_bytes(folder.path / "index", damaged);
    refused +=
        error_of<FormatError>([&] { return Index::deserialize(damaged); }) != "no error" ? 1 : 0;
    error_of<FormatError>([&] {
      return Index::load(folder.path / "index", {.mmap = true}).search(queries.slice(0, 20));
    });
  }
  EXPECT_GE(refused, 4);
}

TEST(Clusters, SLOW_TakeOverWalksThatRunAway) {
  const Matrix rows = low_rank(kClusteredRows, kClusteredDim, 7, 1);
  const Index index = Index::build(rows.view(), quick(Kind::quantized));
  const Model model(rows, Metric::l2);
  const Matrix alike = low_rank(100, kClusteredDim, 7, 2);
  EXPECT_EQ(index.search(alike.view(), {.audit = false}).stats.partitioned, 0U);

  // From so far off the rows' plane, all of them are almost equally far.
  Matrix far = gaussian(100, kClusteredDim, 3).mapped(30);
  for (std::size_t i = 0; i < far.values.size(); ++i) far.values[i] += alike.values[i];
  const Filter filter = index.filter(id_range(0, kClusteredRows * 3 / 4));
  // Under a filter, only the audit can vouch for a walk.
  static_cast<void>(index.search(low_rank(3000, kClusteredDim, 7, 4).view(), {.allow = &filter}));
  for (const Filter* allow : {static_cast<const Filter*>(nullptr), &filter}) {
    const Result result = index.search(
        far.view(), {.k = allow != nullptr ? 10 : 100, .allow = allow, .audit = allow != nullptr});
    const Grade found = grade(
        allow != nullptr ? model.keeping(id_range(0, kClusteredRows * 3 / 4)) : model, far, result);
    EXPECT_EQ(found.fault, "");
    EXPECT_GE(found.recall, 0.99);
    EXPECT_GT(result.stats.expanded, 100 * far.rows());
    EXPECT_GT(result.stats.partitioned, far.rows() / 4);
  }
  EXPECT_LE(index.search(far.view(), {.beam = 10}).stats.expanded, 820 * far.rows());
}

TEST(Clusters, SLOW_ReplaceWalksThatWouldEndInThem) {
  constexpr std::size_t kDim = 256;
  const Matrix rows = gaussian(kClusteredRows, kDim, 1);
  const Matrix queries = gaussian(500, kDim, 2);
  const Index index = Index::build(rows.view(), quick(Kind::quantized));
  const Result result = index.search(queries.view(), {.recall = 0.95, .audit = false});
  EXPECT_GE(grade(Model(rows, Metric::l2), queries, result).recall, 0.94);
  EXPECT_EQ(result.stats.partitioned, queries.rows());
  EXPECT_EQ(result.stats.expanded, 0U);
}

/// The same index, whose walks start at its entry points: a reader skips the renamed section.
Index without_cluster_starts(std::string bytes) {
  DirectoryEntry entry{};
  char* place = &bytes.at(bytes.rfind(section::kClusterStart.tag));
  std::memcpy(&entry, place, sizeof entry);
  entry = DirectoryEntry::of({"unknown", SectionType::optional, SectionType::small}, entry.offset,
                             entry.bytes);
  std::memcpy(place, &entry, sizeof entry);
  reseal(bytes);
  return Index::deserialize(bytes);
}

TEST(Clusters, SLOW_StartTheWalksWhereEntryPointsLeadAstray) {
  // Many rows lie in the middle, which is nearer to each small island than any other island is.
  Matrix centres = gaussian(400, 128, 1);
  const Matrix queries = around(centres, 0.3, centres.rows(), 3);
  centres.values.resize(570 * centres.dim);
  const Matrix rows = around(centres, 0.3, kClusteredRows, 2);
  const std::string bytes = Index::build(rows.view()).serialize();
  Index index = Index::deserialize(bytes);
  const Result walked = index.search(queries.view(), {.beam = 10});
  EXPECT_GE(grade(Model(rows, Metric::l2), queries, walked).recall, 0.99);
  EXPECT_EQ(walked.stats.partitioned + walked.stats.scanned, 0U);
  EXPECT_GE(walked.stats.expanded, 10 * queries.rows());
  const Result astray = without_cluster_starts(bytes).search(queries.view(), {.beam = 10});
  EXPECT_LT(10 * walked.stats.expanded, 8 * astray.stats.expanded);
  // A removed row is no seed.
  index.remove(std::span(walked.ids).first(10));
  const Result after = index.search(queries.view().slice(0, 1), {.beam = 10});
  EXPECT_EQ(std::ranges::find_first_of(after.ids, std::span(walked.ids).first(10)),
            after.ids.end());
}

TEST(Clusters, GiveMeasurementsTheirTrueNeighbors) {
  const Matrix rows = low_rank(kClusteredRows, 64, 12, 1);
  const Matrix queries = low_rank(60, 64, 12, 2);
  for (const Metric metric : {Metric::cosine, Metric::ip}) {
    const State state(
        build_contents({.settings = resolve({.kind = Kind::graph, .degree = 4, .candidates = 4}),
                        .metric = metric,
                        .user_queries = queries.row(0)},
                       RowSource::of(rows.view()), id_range(0, rows.rows()), Job(2)));
    const Corpus corpus = state.corpus();
    ASSERT_TRUE(CostModel(corpus, corpus.everything()).clusters_pay());
    const auto truths =
        find_truths(corpus, given_queries(corpus.graph.space(), queries.values), 100, Job(2));
    const Model model(rows, metric);
    std::size_t wrong = 0;
    for (std::size_t i = 0; i < queries.rows(); ++i) {
      for (const auto& [distance, id] : model.nearest(queries.row(i), 100)) {
        wrong += std::ranges::none_of(truths[i],
                                      [&, wanted = id](const TrueNeighbor& near) {
                                        return corpus.ids.smallest[near.node] == wanted;
                                      })
                     ? 1
                     : 0;
      }
    }
    EXPECT_LE(wrong, 2U);
  }
}

TEST(Clusters, AreShapedBySampleQueriesUnderInnerProduct) {
  // As with a language model's states, one direction outweighs all that tells the rows apart.
  Matrix rows = gaussian(kClusteredRows, kClusteredDim, 1);
  Matrix queries = low_rank(900, kClusteredDim, 6, 2);
  for (std::size_t i = 0; i < rows.rows(); ++i) rows.row(i)[0] /= 40;
  for (std::size_t i = 0; i < queries.rows(); ++i) queries.row(i)[0] = 60;
  const Matrix fresh = queries.slice(0, 200);
  const Model model(rows, Metric::ip);
  Index index = Index::build(rows.view(), {.metric = Metric::ip,
                                           .kind = Kind::graph,
                                           .degree = 4,
                                           .candidates = 4,
                                           .queries = queries.view().slice(200, 300)});
  const auto measured = [&](const Index& searched) {
    const Result result = searched.search(fresh.view(), {.recall = 0.95, .audit = false});
    EXPECT_GE(grade(model, fresh, result).recall, 0.95);
    return result.stats;
  };
  EXPECT_EQ(index.info().calibration.queries, 300U);  // Too few to spare any.
  const Stats plain = measured(index);
  EXPECT_GT(plain.scanned, fresh.rows() * 9 / 10);  // The unshaped codes rule out too little.

  index.calibrate(queries.view().slice(200, 700));
  EXPECT_EQ(index.info().calibration.queries, 560U);
  const Stats shaped = measured(Index::deserialize(index.serialize()));
  EXPECT_EQ(shaped.partitioned, fresh.rows());
  EXPECT_LT(4 * shaped.exact_distances, plain.exact_distances);
}

Graph stored(const Matrix& rows, Metric metric) {
  const RowSource source = RowSource::of(rows.view());
  const Space space = Space::fit(metric, survey(source, metric, "row", Job(1)), source);
  return store_rows(resolve({}), space, source, Job(1));
}

/// Two coordinates have nearly all of each row's length.
Matrix with_outlying_coordinates(Matrix rows) {
  for (std::size_t i = 0; i < rows.rows(); ++i) {
    for (const std::size_t at : {3, 40}) rows.row(i)[at] *= 60;
  }
  return rows;
}

void check_product_bounds(const Matrix& rows, Grain grain, double closeness) {
  const Graph graph = stored(rows, Metric::l2);
  const Space& space = graph.space();
  const std::vector<Node> nodes = first_nodes(rows.rows());
  const Buffer<float> points = graph.vectors().embed_all(nodes);
  std::vector<const float*> queries;
  for (const Node node : nodes) queries.push_back(&points[node * space.padded_dim()]);
  ProductBounds bounds(grain, graph.vectors(), graph.rotation(), queries, 64, true);
  bounds.set_nodes(std::span(nodes).first(45));
  for (const Node query : nodes) {
    const std::span<const float> lower = bounds.of(query);
    EXPECT_EQ(lower[45], kInfinity);
    for (Node node = 0; node < 45; ++node) {
      const double squared =
          std::pow(distance(rows.row(query), rows.row(node), Metric::l2) * space.scale, 2);
      ASSERT_LE(lower[node], squared);
      ASSERT_GE(lower[node] + bounds.width(query, node), squared);
      ASSERT_TRUE(closeness == 0 || node == query || lower[node] > closeness * squared);
    }
  }
}

TEST(ProductBounds, EncloseTheTrueDistanceAndComeClose) {
  const Matrix even = gaussian(70, 100, 1);
  Matrix uneven = even;
  for (std::size_t i = 1; i < uneven.rows(); i += 2) {
    for (float& value : uneven.row(i)) value *= 1e-3F;
  }
  for (const Grain grain : {Grain::sq6, Grain::sq16}) {
    check_product_bounds(even, grain, grain == Grain::sq6 ? 0.85 : 0.999);
    check_product_bounds(uneven, grain, 0);
    check_product_bounds(with_outlying_coordinates(even), grain, 0);
  }
}

TEST(OutlyingCoordinates, GetFinerCodesWhoseErrorBoundsHold) {
  EXPECT_FALSE(stored(gaussian(200, 250, 1), Metric::l2).points().rotates());
  const Matrix rows = with_outlying_coordinates(gaussian(200, 250, 1));
  const Graph graph = stored(rows, Metric::l2);
  const Points& points = graph.points();
  const std::vector<Node> nodes = first_nodes(rows.rows());
  std::vector<float> squares(nodes.size());
  PreparedQuery query;
  for (const Node from : nodes) {
    points.prepare_node(from, query);
    const float most_slack =
        points.measure(query, std::span(nodes).subspan(from, 1), squares.data());
    // Without the rotation it would be over 0.025.
    ASSERT_LT(most_slack, 0.012 * query.to_centre());
    points.measure(query, nodes, squares.data());
    for (const Node node : nodes) {
      const float length = std::sqrt(squares[node]);
      const double truth = distance(rows.row(from), rows.row(node), Metric::l2);
      ASSERT_LE(std::abs(length - truth * graph.space().scale), points.slack(query, node, length));
    }
  }
}

TEST(OutlyingCoordinates, AreFoundAfterALoadAndAChange) {
  const Matrix rows = with_outlying_coordinates(low_rank(2300, 70, 8, 1));
  const Matrix queries = with_outlying_coordinates(low_rank(100, 70, 8, 2));
  for (const Metric metric : {Metric::l2, Metric::cosine}) {
    BuildOptions options = quick(Kind::quantized);
    options.metric = metric;
    const std::string saved = Index::build(rows.view().slice(0, 2200), options).serialize();
    EXPECT_NE(saved.find("rotated SQ8"), std::string::npos);
    Index index = Index::deserialize(saved);
    index.add(rows.view().slice(2200, 100));
    const Model model(rows, metric);
    EXPECT_NEAR(grade(model, queries, index.search(queries.view(), {.exact = true})).recall, 1,
                1e-9);
    const Result walked = index.search(queries.view(), {.beam = 40});
    EXPECT_GT(grade(model, queries, walked).recall, 0.98);
    EXPECT_EQ(walked.stats.scanned, 0);
    EXPECT_LT(walked.stats.expanded, 100 * queries.rows());
  }
}

TEST(ProductBounds, SpareABatchMostOfItsMeasures) {
  const Matrix rows = gaussian(3000, 64, 1);
  const Matrix queries = gaussian(200, 64, 2);
  for (const Metric metric : kMetrics) {
    const Index index = Index::build(rows.view(), {.metric = metric,
                                                   .kind = Kind::graph,
                                                   .degree = 2,
                                                   .candidates = 2,
                                                   .queries = queries.view().slice(0, 1)});
    const Result batch = index.search(queries.view(), {.exact = true, .threads = 1});
    EXPECT_NEAR(grade(Model(rows, metric), queries, batch).recall, 1, 1e-9);
    EXPECT_LT(batch.stats.exact_distances, queries.rows() * rows.rows() / 2);
  }
}

TEST(ProvenError, IsTheSameAloneAsInALargeBatch) {
  const Matrix rows = low_rank(4200, 96, 40, 1);
  const Matrix queries = low_rank(300, 96, 40, 2);
  const Index index = Index::build(
      rows.view(),
      {.kind = Kind::graph, .degree = 2, .candidates = 2, .queries = queries.view().slice(0, 1)});
  const SearchOptions options{.max_error = 0.6, .prove = true, .threads = 1};
  const Result batch = index.search(queries.view(), options);
  EXPECT_LT(grade(Model(rows, Metric::l2), queries, batch).recall, 1);
  for (std::size_t i = 0; i < queries.rows(); ++i) {
    ASSERT_TRUE(std::ranges::equal(index.search(queries.view().slice(i, 1), options).ids,
                                   std::span(batch.ids).subspan(10 * i, 10)));
  }
}

TEST(SpikyQueries, HaveTightErrorBoundsThatHold) {
  // As with a language model's states, a few coordinates have nearly all of a query's length.
  Matrix rows = gaussian(400, 300, 1);
  Matrix queries = gaussian(30, 300, 2);
  for (std::size_t i = 0; i < queries.rows(); ++i) {
    queries.row(i)[i] = 300;
    queries.row(i)[i + 40] = -100;
    // Some rows lie right beside a query, where the product is too coarse.
    std::ranges::transform(queries.row(i), rows.row(i).begin(),
                           [&](float value) { return value / (16 + float(i)); });
  }
  const Graph graph = stored(rows, Metric::ip);
  const Space& space = graph.space();
  const Points& points = graph.points();
  const std::vector<Node> nodes = first_nodes(rows.rows());
  std::vector<float> squares(nodes.size());
  PreparedQuery query;
  for (std::size_t i = 0; i < queries.rows(); ++i) {
    SampleQuery{queries.row(i).data()}.prepare(points, query);
    points.measure(query, nodes, squares.data());
    for (const Node node : nodes) {
      const float length = std::sqrt(squares[node]);
      const double truth =
          space.from_metric(distance(queries.row(i), rows.row(node), Metric::ip), query.norm);
      ASSERT_LE(std::abs(length - truth), points.slack(query, node, length));
      // The triangle inequality allows about four times this.
      ASSERT_TRUE(node < queries.rows() || points.slack(query, node, length) < 0.002 * length);
    }
  }
}

TEST(DenseScan, IsExactWhereTheCodesTellNothingApart) {
  // Products of these rows and queries differ far less than their SQ8 codes err.
  Matrix rows = gaussian(3000, 70, 1);
  Matrix queries = gaussian(96, 70, 2).mapped(0.002, 0.12);
  // All queries point along the diagonal, and all rows reach about equally far that way.
  for (std::size_t i = 0; i < rows.rows(); ++i) {
    const std::span<float> row = rows.row(i);
    const float shift = 0.6F + row[0] / 8000 - std::reduce(row.begin(), row.end()) / 70;
    for (float& value : row) value += shift;
  }
  const Index index = Index::build(
      rows.view(), {.metric = Metric::ip, .kind = Kind::graph, .degree = 4, .candidates = 4});
  const Result batch = index.search(queries.view(), {.exact = true, .threads = 1});
  const Grade found = grade(Model(rows, Metric::ip), queries, batch);
  EXPECT_EQ(found.fault, "");
  EXPECT_NEAR(found.recall, 1, 1e-9);
  // Alone, a query has nearly every row ranked in double precision too.
  const Result alone = index.search(queries.view().slice(0, 1), {.exact = true});
  EXPECT_TRUE(std::ranges::equal(alone.ids, std::span(batch.ids).first(10)));
  EXPECT_LT(batch.stats.exact_distances, 0.7 * queries.rows() * alone.stats.exact_distances);
}

}  // namespace
}  // namespace deltaemg::test
