// The default build, whose candidates come from clusters.
#include <gtest/gtest.h>

#include <algorithm>
#include <utility>

#include "build/construct.hpp"
#include "clusters/neighbor_finder.hpp"
#include "index/options.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

constexpr std::size_t kFewestRowsClustered = 4096;

Graph without_edges(const Matrix& rows, const Spill& spill = {}) {
  const RowSource source = RowSource::of(rows.view());
  const Space space = Space::fit(Metric::l2, survey(source, Metric::l2, "row", Job(1)), source);
  return store_rows(resolve({.kind = Kind::graph}), space, source, Job(1), {spill, spill});
}

/// Groups of about 40 rows, each a fiftieth as wide as the gaps between them.
Matrix islands(std::size_t rows, std::uint64_t seed) {
  return around(gaussian(110, 16, 77), 0.02, rows, seed);
}

TEST(NeighborFinder, FindsNearlyAllTrueNeighbors) {
  for (const Matrix& rows : {low_rank(4200, 70, 8, 1), islands(4200, 1)}) {
    const Graph graph = without_edges(rows);
    NeighborFinder finder(graph.vectors(), graph.rotation(), rows.rows(), 0, Job(1));
    const std::vector<Node> nodes = first_nodes(rows.rows());
    std::vector<Node> order = finder.order(Job(1));
    std::ranges::sort(order);
    EXPECT_TRUE(order == nodes);
    finder.prepare(nodes, Job(1));
    const auto found = finder.find(std::span(nodes).first(50), 64, Job(1));
    const Model model(rows, Metric::l2);
    std::size_t hits = 0;
    for (Node node = 0; node < found.size(); ++node) {
      EXPECT_LT(found[node].size(), 120U);
      EXPECT_FALSE(contains(found[node], node));
      for (const auto& [length, id] : model.nearest(rows.row(node), 11))
        hits += contains(found[node], static_cast<Node>(id)) ? 1 : 0;
    }
    EXPECT_GE(hits, 490U);
  }
}

TEST(NeighborFinder, ConcurrentOffersFindTheSameAmongEqualKeys) {
  const Folder folder;
  // Every vector has about 30 copies, whose squares are equal.
  const Matrix rows = around(gaussian(140, 16, 1), 0, 4200, 2);
  const Graph graph = without_edges(rows, folder.path);
  NeighborFinder finder(graph.vectors(), graph.rotation(), rows.rows(), 0, Job(1));
  const std::vector<Node> nodes = first_nodes(rows.rows());
  finder.prepare(nodes, Job(1));
  const auto find = [&](int threads) {
    auto found = finder.find(nodes, 64, Job(threads));
    for (std::vector<Node>& near : found) std::ranges::sort(near);
    return found;
  };
  const auto alone = find(1);
  for (const std::vector<Node>& near : alone) {
    ASSERT_GE(near.size(), 64U);
    ASSERT_LE(near.size(), 65U + 48);  // The nearest, and one from each cluster.
  }
  EXPECT_TRUE(find(4) == alone);
}

TEST(ClusteredBuild, SplitsAClusterThatIsTooLarge) {
  // Two specks, within each of which k-means cannot tell the rows apart.
  Matrix rows = gaussian(34'000, 5, 1).mapped(1e-7);
  for (std::size_t i = 0; i < rows.rows(); ++i) rows.row(i)[0] = i % 2 == 0 ? -1 : 1;
  const Graph graph = without_edges(rows);
  NeighborFinder finder(graph.vectors(), graph.rotation(), rows.rows(), 0, Job(2));
  const std::vector<Node> nodes = first_nodes(rows.rows());
  finder.prepare(nodes, Job(2));
  const auto found = finder.find(std::span(nodes).first(50), 64, Job(1));
  const Model model(rows, Metric::l2);
  std::size_t hits = 0;
  for (Node node = 0; node < found.size(); ++node) {
    for (const auto& [length, id] : model.nearest(rows.row(node), 11))
      hits += contains(found[node], static_cast<Node>(id)) ? 1 : 0;
  }
  EXPECT_GE(hits, 450U);
}

TEST(ClusteredBuild, InAFileGivesTheEdgesOfABuildInMemory) {
  const Folder folder;
  const Matrix rows = low_rank(kFewestRowsClustered + 100, 48, 8, 1);
  const std::vector<Node> held = first_nodes(100);
  Graph whole = without_edges(rows);
  const std::vector<Node> order = construct(whole, held, Job(1));

  Graph graph = without_edges(rows, folder.path);
  const std::uint64_t before = RowFile::reads();
  // Less than half of the blocks fit.
  EXPECT_TRUE(construct(graph, held, Job(1).within(600'000, 1)) == order);
  EXPECT_LT(RowFile::reads() - before, 60 * rows.rows());  // Unshared, they would be over 100.
  Graph threaded = without_edges(rows, folder.path);
  construct(threaded, held, Job(3).within(600'000, 3));

  std::size_t same = 0;
  for (Node node = 0; node < rows.rows(); ++node) {
    same += graph.neighbors(node) == whole.neighbors(node) ? 1 : 0;
    ASSERT_EQ(graph.neighbors(node), threaded.neighbors(node));
  }
  EXPECT_GT(same, rows.rows() * 9 / 10);  // Only the shortcuts and the slices differ.
}

TEST(ClusteredBuild, SLOW_LinksTheNeighborsThatTheFinderMisses) {
  const SmallIsLarge large;
  const Folder folder;
  const Matrix rows = gaussian(16'000, 40, 1);  // Its clusters say little of its neighbours.
  const Model model(rows, Metric::l2);
  const auto count_unlinked = [&](const Spill& spill) {
    Graph graph = without_edges(rows, spill);
    const std::vector<Node> order = construct(graph, {}, Job(2));
    std::size_t unlinked = 0;
    for (Node node = 0; node < rows.rows(); ++node) {
      std::vector<Node> targets = graph.neighbors(node);
      for (Node& target : targets) target = order[target];
      std::ranges::sort(targets);
      EXPECT_EQ(std::ranges::adjacent_find(targets), targets.end());
      if (node % 40 != 0) continue;
      for (const auto& [length, id] : model.nearest(rows.row(order[node]), 4))
        unlinked += length == 0 || contains(targets, static_cast<Node>(id)) ? 0 : 1;
    }
    return unlinked;
  };
  const std::size_t by_finder_alone = count_unlinked(folder.path);
  EXPECT_GT(by_finder_alone, 60U);
  EXPECT_LT(count_unlinked({}), by_finder_alone / 2);
}

TEST(ClusteredBuild, InTooLittleMemoryForItsClustersStillLinksNeighbors) {
  const Folder folder;
  const Matrix rows = low_rank(2000, 48, 8, 1);
  Graph graph = without_edges(rows, folder.path);
  const std::vector<Node> order = construct(graph, {}, Job(1).within(50'000, 1));
  const Model model(rows, Metric::l2);
  std::size_t linked = 0;
  for (Node node = 0; node < rows.rows(); node += 20) {
    const Id nearest = model.nearest(rows.row(order[node]), 2)[1].second;
    linked +=
        std::ranges::count(graph.neighbors(node), nearest, [&](Node to) { return Id{order[to]}; });
  }
  EXPECT_GE(linked, 97U);
}

TEST(ClusteredBuild, LinksIslandsUnderEveryMetric) {
  const Matrix rows = islands(kFewestRowsClustered + 100, 1);
  const Matrix queries = islands(110, 2);
  for (const Metric metric : kMetrics) {
    const Kind kind = metric == Metric::cosine ? Kind::graph : Kind::quantized;
    // One query makes the calibration, which is not tested here, quick.
    const Index index = Index::build(
        rows.view(), {.metric = metric, .kind = kind, .queries = queries.view().slice(0, 1)});
    EXPECT_EQ(graph_fault(index), "");
    const Result result = index.search(queries.view(), {.beam = 50});
    EXPECT_EQ(result.stats.scanned, 0U);
    EXPECT_LT(result.stats.expanded, 150 * queries.rows());
    EXPECT_GE(grade(Model(rows, metric), queries, result).recall, 0.97) << static_cast<int>(metric);
  }
}

TEST(ClusteredBuild, LeavesRoomForEdgesOutOfLargeGroupsOfNearCopies) {
  constexpr Id kGroups = 42;
  const Matrix centres = gaussian(kGroups, 48, 2);
  Matrix rows = gaussian(100 * kGroups, 48, 1).mapped(0.1);
  for (std::size_t i = 0; i < rows.values.size(); ++i)
    rows.values[i] += centres.values[i % centres.values.size()];
  const Index index =
      Index::build(rows.view(), {.kind = Kind::graph, .queries = centres.view().slice(0, 1)});
  std::ptrdiff_t leaving = 0;
  for (const Id id : id_range(0, 200)) {
    leaving += std::ranges::count_if(index.neighbors(id),
                                     [&](Id other) { return other % kGroups != id % kGroups; });
  }
  EXPECT_GE(leaving, 200 * 5);
}

TEST(ClusteredBuild, SLOW_IsTheDefaultForGoodAndTheSameOnAnyThreads) {
  const Matrix rows = gaussian(kFewestRowsClustered, 4, 1);
  const VectorsView one = rows.view().slice(0, 1);
  bool clustered = false;
  const ProgressCallback watch = [&](const Progress& progress) {
    clustered |= progress.stage == "clustering";
    return true;
  };
  const std::string saved =
      Index::build(rows.view(), {.threads = 1, .progress = watch, .queries = one}).serialize();
  EXPECT_TRUE(std::exchange(clustered, false));
  EXPECT_TRUE(saved == Index::build(rows.view(), {.threads = 3, .queries = one}).serialize());

  // An empty index that is saved and loaded still knows how to build.
  const auto clusters_later = [&](BuildOptions options) {
    options.queries = one;
    Index index = Index::deserialize(Index(rows.dim, options).serialize());
    index.add(rows.view(), {}, {.progress = watch});
    return std::exchange(clustered, false);
  };
  EXPECT_TRUE(clusters_later({.kind = Kind::graph, .degree = 4}));
  EXPECT_FALSE(clusters_later({.kind = Kind::graph, .degree = 4, .candidates = 4}));
  EXPECT_FALSE(clusters_later({.kind = Kind::graph, .degree = 4, .iterations = 0}));
}

}  // namespace
}  // namespace deltaemg::test
