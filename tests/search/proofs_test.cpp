// Attempts to break what is proven. No violation is tolerated.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

using Edges = std::map<Id, std::vector<Id>>;

Edges edges_of(const Index& index) {
  Edges edges;
  for (const Id id : index.ids()) edges[id] = index.neighbors(id);
  return edges;
}

/// The graph's own distance: under cosine, that between the unit vectors.
double length(std::span<const float> a, std::span<const float> b, Metric metric) {
  const double value = distance(a, b, metric);
  return metric == Metric::cosine ? std::sqrt(2 * value) : value;
}

struct Points {
  Matrix rows;
  Metric metric = Metric::l2;

  [[nodiscard]] double gap(Id a, Id b) const { return length(rows.row(a), rows.row(b), metric); }

  [[nodiscard]] bool is_covered(Id u, Id v, const std::vector<Id>& edges, double delta) const {
    const double uv = gap(u, v);
    return uv == 0 || std::ranges::any_of(edges, [&](Id x) {
             const double ux = gap(u, x);
             const double xv = gap(x, v);
             return xv == 0 || (ux < uv && xv * xv + 2 * delta * uv * ux < uv * uv);
           });
  }

  /// Theorem 3's condition.
  [[nodiscard]] std::size_t uncovered_pairs(const Edges& edges, double delta) const {
    std::size_t count = 0;
    for (const auto& [u, targets] : edges) {
      for (const auto& [v, ignored] : edges) count += is_covered(u, v, targets, delta) ? 0 : 1;
    }
    return count;
  }

  /// Theorem 2: a greedy search, from whichever start, ends at a local optimum. These are the
  /// local optima that are farther than the theorem allows.
  [[nodiscard]] std::size_t bad_ends(const Edges& edges, const Matrix& queries,
                                     double delta) const {
    std::size_t count = 0;
    for (std::size_t query = 0; query < queries.rows(); ++query) {
      std::vector<double> to(rows.rows());
      for (std::size_t i = 0; i < to.size(); ++i)
        to[i] = length(queries.row(query), rows.row(i), metric);
      const double best = std::ranges::min(to);
      for (const auto& start : edges) {
        const double here = to[start.first];
        const bool is_end = std::ranges::none_of(start.second, [&](Id x) { return to[x] < here; });
        count += is_end && delta * here > best * (1 + 1e-12) ? 1 : 0;
      }
    }
    return count;
  }
};

/// Like the data, far outside it, on stored points, and midway between two.
Matrix hard_queries(const Matrix& rows, const Matrix& alike) {
  Matrix queries = alike;
  queries.append(alike.slice(0, 4).mapped(1e3).values);
  queries.append(rows.slice(0, 6).values);
  for (std::size_t row = 0; row < 6; ++row) {
    for (std::size_t i = 0; i < rows.dim; ++i) {
      queries.values.push_back(rows.row(row)[i] / 2 + rows.row(row + 6)[i] / 2);
    }
  }
  return queries;
}

std::vector<Points> small_sets() {
  return {{gaussian(150, 2, 1)},
          {gaussian(300, 5, 2)},
          {gaussian(120, 4, 3), Metric::cosine},
          {gaussian(150, 3, 4).mapped(1.5).rounded()},  // Ties and copies.
          {gaussian(100, 3, 5).mapped(1e30)},
          {gaussian(100, 3, 6).mapped(1e-30)},
          {gaussian(100, 3, 7).mapped(0.01, 1e4)}};
}

void expect_certified(const Index& index, const Points& points, double delta) {
  EXPECT_EQ(index.certified_delta(), delta);
  const Edges edges = edges_of(index);
  const Matrix queries = hard_queries(points.rows, points.rows.slice(20, 12).mapped(1.07));
  EXPECT_EQ(points.uncovered_pairs(edges, delta), 0U);
  EXPECT_EQ(points.bad_ends(edges, queries, delta), 0U);
  for (const std::int64_t k : {1, 5}) {  // Theorem 4.
    const Result result = index.search(queries.view(), {.k = k, .alpha = k == 1 ? 1 : 1.5});
    const Grade found = grade(Model(points.rows, points.metric), queries, result);
    ASSERT_EQ(found.fault, "");
    for (std::size_t i = 0; i < queries.rows(); ++i) {
      EXPECT_LE(found.errors[i], result.error_bound[i] + 1e-12);
      EXPECT_TRUE(k > 1 || result.error_bound[i] <= (1 / delta - 1) * 1.0001)
          << result.error_bound[i];
    }
  }
}

TEST(Proofs, ExactBuildIsAlgorithm2) {
  const Points points{gaussian(400, 6, 1)};
  for (const double delta : {0.04, 0.6}) {
    const Index index = Index::build_exact(points.rows.view(), {.delta = delta});
    for (Id u = 0; u < 400; u += 7) {
      std::vector<Id> others = id_range(0, 400);
      std::ranges::sort(others, {}, [&](Id v) { return points.gap(u, v); });
      std::vector<Id> expected;
      for (const Id v : others) {
        if (!points.is_covered(u, v, expected, delta)) expected.push_back(v);
      }
      ASSERT_EQ(index.neighbors(u), expected);
    }
  }
}

TEST(Proofs, TheoremsHoldOnCertifiedGraphs) {
  for (const Points& points : small_sets()) {
    for (const Kind kind : kKinds) {
      const double delta = kind == Kind::graph ? 0.04 : 0.4;
      BuildOptions options{
          .metric = points.metric, .kind = kind, .degree = kind == Kind::graph ? 3 : 32};
      Index practical = Index::build(points.rows.view(), options);
      EXPECT_EQ(practical.certified_delta(), std::nullopt);
      EXPECT_TRUE(std::isinf(practical.search(points.rows.view(), {.alpha = 1.1}).error_bound[0]));
      practical.certify(delta);
      expect_certified(Index::deserialize(practical.serialize()), points, delta);
      options.delta = delta;
      expect_certified(Index::build_exact(points.rows.view(), options), points, delta);
    }
  }
}

TEST(Proofs, ChecksFailWithoutANeededEdge) {
  const Points points{gaussian(100, 2, 8)};
  Edges edges = edges_of(Index::build_exact(points.rows.view(), {.delta = 0.1}));
  ASSERT_EQ(points.bad_ends(edges, points.rows, 0.1), 0U);
  for (auto& [node, targets] : edges) targets.erase(targets.begin());
  EXPECT_GE(points.uncovered_pairs(edges, 0.1), 100U);
  EXPECT_GT(points.bad_ends(edges, points.rows, 0.1), 0U);
}

TEST(Proofs, ChangesClearTheCertificate) {
  const Points points{gaussian(200, 4, 9)};
  Index index = Index::build_exact(points.rows.slice(0, 199).view(),
                                   {.kind = Kind::graph, .degree = 4, .delta = 0.2});
  index.compact();
  index.calibrate();
  EXPECT_EQ(index.remove(id_range(500, 1)), 0U);
  EXPECT_EQ(points.uncovered_pairs(edges_of(index), 0.2), 0U);
  index.add(points.rows.slice(199, 1).view());
  EXPECT_EQ(index.certified_delta(), std::nullopt);
  EXPECT_EQ(graph_fault(index), "");
  index.certify(0.2);
  index.remove(id_range(3, 5));
  EXPECT_EQ(index.certified_delta(), std::nullopt);
  index.certify(0.3);
  EXPECT_EQ(points.uncovered_pairs(edges_of(index), 0.3), 0U);
}

void expect_proven(const Index& index, const Model& model, const Matrix& queries,
                   const Filter* allow = nullptr) {
  const Result exact = index.search(queries.view(), {.exact = true, .allow = allow});
  const Grade found = grade(model, queries, exact);
  EXPECT_EQ(found.fault, "");
  EXPECT_NEAR(found.recall, 1, 1e-9);
  EXPECT_EQ(std::ranges::max(exact.error_bound), 0);
  if (model.metric == Metric::ip) return;
  const Result loose =
      index.search(queries.view(), {.max_error = 0.2, .prove = true, .allow = allow});
  EXPECT_EQ(grade(model, queries, loose).share_within(0.2), 1);
  EXPECT_LE(std::ranges::max(loose.error_bound), 0.2);
  EXPECT_LE(loose.stats.exact_distances, exact.stats.exact_distances + 20 * queries.rows());
}

// A graph this poor misses most neighbours, so the lower bounds alone must find them.
BuildOptions poor(Metric metric) {
  return {.metric = metric, .kind = Kind::graph, .degree = 2, .candidates = 2, .iterations = 0};
}

TEST(Proofs, SLOW_LowerBoundsNeverHideANeighbor) {
  const Matrix base = low_rank(4400, 96, 6, 1);
  const Matrix alike = low_rank(10, 96, 6, 2);
  struct Spread {
    Metric metric;
    double scale;
    double offset;
    bool whole;
  };
  for (const auto& [metric, scale, offset, whole] : {Spread{Metric::l2, 1, 0, false},
                                                     {Metric::cosine, 1, 3, false},
                                                     {Metric::ip, 1, 0, false},
                                                     {Metric::l2, 1e30, 0, false},
                                                     {Metric::l2, 1e-30, 0, false},
                                                     {Metric::l2, 0.01, 1e4, false},
                                                     {Metric::l2, 0.3, 100, true}}) {
    Matrix rows = whole ? base.mapped(scale, offset).rounded() : base.mapped(scale, offset);
    for (float& value : rows.row(3)) value *= whole ? 1 : 500;
    const Index index = Index::build(rows.view(), poor(metric));
    const Matrix queries = hard_queries(rows, alike.mapped(scale, offset));
    expect_proven(index, Model(rows, metric), queries);
    if (offset == 0 && metric == Metric::l2) {
      EXPECT_LT(index.search(rows.slice(9, 1).view(), {.exact = true}).stats.exact_distances,
                2200U);
    }
  }
}

TEST(Proofs, SLOW_LowerBoundsFollowUpdatesAndFilters) {
  const Matrix rows = low_rank(5600, 96, 6, 3);
  const Matrix queries = low_rank(40, 96, 6, 4);
  Index index = Index::build(rows.view(), poor(Metric::l2));
  Model model(rows, Metric::l2);
  const std::vector<Id> gone = id_range(0, 700, 8);
  index.remove(gone);
  for (const Id id : gone) model.vectors.erase(id);
  expect_proven(index, model, queries);
  model.add(queries, index.add(queries.view()));  // Into the removed vectors' room.
  expect_proven(index, model, queries);
  const std::vector<Id> allowed = id_range(300, 5400);
  const Filter filter(allowed);
  expect_proven(index, model.keeping(allowed), queries, &filter);
  expect_proven(index, model, queries.slice(0, 2).mapped(1e33));
}

// A scan gathers the nodes of a selective filter into chunks, of which the last is not full.
TEST(Proofs, ScansMeetEveryNodeOfASelectiveFilter) {
  const Matrix rows = gaussian(2100, 24, 5);
  for (const Kind kind : {Kind::graph, Kind::compact}) {
    const Index index = Index::build(rows.view(), {.kind = kind, .degree = 4, .candidates = 4});
    for (const std::size_t count : {15, 16, 64, 65, 512, 513, 1030}) {
      const std::vector<Id> allowed = id_range(1, count, rows.rows() / count);
      const Filter filter(allowed);
      const Model model = Model(rows, Metric::l2).keeping(allowed);
      const Result all = index.search(rows.slice(0, 1).view(),
                                      {.k = std::ssize(allowed), .exact = true, .allow = &filter});
      EXPECT_TRUE(std::ranges::is_permutation(all.ids, allowed)) << count;
      // So many queries take the product's bounds.
      expect_proven(index, model, gaussian(96, 24, 6), &filter);
    }
  }
}

}  // namespace
}  // namespace deltaemg::test
