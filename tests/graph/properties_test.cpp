// Seeded property tests of the parts below the index.
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <map>

#include "base/flat_map.hpp"
#include "build/construct.hpp"
#include "build/occlusion.hpp"
#include "build/pruner.hpp"
#include "index/change/apply.hpp"
#include "index/change/build.hpp"
#include "index/options.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

template <class Property>
bool holds(Property property) {
  ::setenv("RC_PARAMS", "seed=1 max_success=60", 0);
  return rc::check(property);
}

std::size_t between(std::size_t low, std::size_t high) {
  return *rc::gen::resize(100, rc::gen::inRange(low, high + 1));
}

double gap(const Matrix& points, std::size_t a, std::size_t b) {
  return distance(points.row(a), points.row(b), Metric::l2);
}

/// Definition 9 by its geometry: x is nearer, and lies within an angle of v that δ narrows.
bool occludes_by_angle(const Matrix& points, std::size_t u, std::size_t x, std::size_t v,
                       double delta) {
  double product = 0;
  for (std::size_t i = 0; i < points.dim; ++i) {
    const double origin = points.row(u)[i];
    product += (points.row(x)[i] - origin) * (points.row(v)[i] - origin);
  }
  const double ux = gap(points, u, x);
  const double uv = gap(points, u, v);
  return ux < uv && product / (ux * uv) > delta + ux / (2 * uv);
}

TEST(Property, FlatMapAgreesWithStdMap) {
  EXPECT_TRUE(holds([](const std::vector<std::uint8_t>& steps) {
    FlatMap map;
    std::map<std::uint64_t, std::uint32_t> model;
    for (const std::uint8_t step : steps) {
      const std::uint64_t key = step % 23;
      if (step % 3 == 0) {
        map.erase(key);
        model.erase(key);
      } else {
        RC_ASSERT(map.assign(key, step) == model.insert_or_assign(key, step).second);
      }
      RC_ASSERT(map.size() == model.size());
      for (const auto& [known, value] : model) RC_ASSERT(map.find(known).value_or(999) == value);
    }
  }));
}

TEST(Property, OcclusionMatchesItsDefinition) {
  EXPECT_TRUE(holds([](std::uint32_t seed) {
    const Matrix points = gaussian(40, between(1, 4), seed);
    const double delta = static_cast<double>(between(0, 100)) / 100 - 0.3;
    for (std::size_t x = 1; x < 20; ++x) {
      for (std::size_t v = 20; v < 40; ++v) {
        const double ux = gap(points, 0, x);
        const double uv = gap(points, 0, v);
        const double xv_squared = std::pow(gap(points, x, v), 2);
        const bool expected = occludes_by_angle(points, 0, x, v, delta);
        RC_ASSERT(occludes(ux, uv, xv_squared, delta) == expected);
        RC_ASSERT((ux < uv && delta < occlusion_depth(ux, uv, xv_squared)) == expected);
      }
    }
  }));
}

TEST(Property, PrunerFollowsAlgorithm4) {
  EXPECT_TRUE(holds([](std::uint32_t seed, bool adaptive) {
    // Bytes, whose distances the pruner has exactly.
    const Matrix points = gaussian(80, between(6, 20), seed).mapped(20).rounded();
    const std::size_t t = between(1, 60);
    const RowSource rows = RowSource::of(points.view());
    const Graph graph = store_rows(
        resolve({.delta = adaptive ? std::nullopt : std::optional(0.07)}),
        Space::fit(Metric::l2, survey(rows, Metric::l2, "vector", Job(1)), rows), rows, Job(1));
    RC_PRE(graph.space().lossless());
    std::vector<Neighbor> candidates;
    for (Node v = 1; v < 80; ++v) {
      candidates.push_back({static_cast<float>(std::round(std::pow(gap(points, 0, v), 2))), v});
    }
    std::sort(candidates.begin(), candidates.end());
    RC_PRE(std::ranges::adjacent_find(candidates, {}, &Neighbor::square) == candidates.end());

    std::vector<Node> expected;
    for (const Neighbor& v : candidates) {
      const double scaled = 1 - gap(points, 0, v.node) / gap(points, 0, candidates[t - 1].node);
      const double delta = adaptive ? std::max(scaled, 0.0) : 0.07;
      const auto hides = [&](Node x) { return occludes_by_angle(points, 0, x, v.node, delta); };
      if (expected.size() < 32 && std::ranges::none_of(expected, hides)) expected.push_back(v.node);
    }
    EdgeList list = Pruner().choose(graph, candidates, t, true);
    RC_ASSERT(list.nodes.size() == 32U);
    list.nodes.resize(list.pruned);
    RC_ASSERT(list.nodes == expected);
  }));
}

TEST(Property, GraphsAreCappedReachableAndSurviveSaving) {
  EXPECT_TRUE(holds([](std::uint32_t seed, bool quantized) {
    const Matrix points = gaussian(between(0, 150), between(1, 40), seed);
    const auto degree = static_cast<std::int64_t>(quantized ? 32 * between(1, 2) : between(2, 9));
    const Index index =
        Index::build(points.view(), {.metric = kMetrics[between(0, 2)],
                                     .kind = quantized ? Kind::quantized : Kind::graph,
                                     .degree = degree,
                                     .iterations = static_cast<std::int64_t>(between(0, 2)),
                                     .seed = seed});
    RC_ASSERT(graph_fault(index) == "");
    for (const Id id : index.ids()) RC_ASSERT(std::ssize(index.neighbors(id)) <= degree);
    const Index loaded = Index::deserialize(index.serialize());
    RC_ASSERT(loaded.serialize() == index.serialize());
    const Matrix queries = gaussian(5, points.dim, seed + 1);
    RC_ASSERT(loaded.search(queries.view(), {.alpha = 1}).ids ==
              index.search(queries.view(), {.alpha = 1}).ids);
  }));
}

TEST(Repair, ThatIsCancelledLeavesEdgesWithTheirReverses) {
  const Matrix points = low_rank(1200, 16, 6, 1);
  const std::vector<Id> ids = id_range(0, points.rows());
  SharedState shared(std::make_unique<State>(build_contents(
      {resolve(quick(Kind::graph)), Metric::l2}, RowSource::of(points.view()), ids, Job(1))));
  Writer writer(shared, Job(1));
  const ProgressCallback stop = [](const Progress& progress) { return progress.fraction < 0.3; };
  Reporter reporter(stop, std::chrono::milliseconds(0));
  apply(writer, {.removed = id_range(0, 200)}, Job(1, &reporter));

  const Graph& graph = writer.graph();
  ASSERT_GT(graph.linked_count(), graph.live_count());
  double mended = 0;
  double reversed = 0;
  for (const Node node : graph.adjacency().live_nodes()) {
    const EdgeList list = graph.adjacency().edges(node);
    if (!std::ranges::all_of(list.nodes, [&](Node to) { return graph.live().test(to); })) continue;
    for (const Node to : std::span(list.nodes).first(list.pruned)) {
      ++mended;
      reversed += static_cast<double>(std::ranges::count(graph.slots(to), node));
    }
  }
  EXPECT_GT(mended, 1000);
  EXPECT_GT(reversed, 0.99 * mended);
}

TEST(Quantizer, RotationKeepsDistances) {
  for (const std::size_t dim : {32, 96, 128, 800}) {
    const Rotation rotation(dim, 3);
    const Matrix points = gaussian(2, dim, dim);
    Matrix rotated{rotation.dim(), std::vector<float>(2 * rotation.dim())};
    for (const std::size_t i : {0, 1}) rotation.apply(points.row(i).data(), rotated.row(i).data());
    EXPECT_NEAR(gap(rotated, 0, 1), gap(points, 0, 1), 1e-4);
  }
}

TEST(Quantizer, EstimatesHaveNoBias) {
  for (const auto& [dim, bits] :
       {std::pair<std::size_t, std::size_t>{32, 128}, {96, 96}, {128, 128}, {4096, 2048}}) {
    // The query lies nearly along the edge, where a biased estimator errs most, and on few axes,
    // which a poor rotation would not spread.
    Matrix points = gaussian(1, dim, 5).mapped(0.1);
    points.append(std::vector(points.values));
    points.append(points.slice(0, 1).values);
    points.row(1)[dim - 1] += 2;
    points.row(2)[dim - 1] += 1;
    points.row(2)[0] += 1;
    constexpr int kRotations = 600;
    double sum = 0;
    double squares = 0;
    for (int seed = 0; seed < kRotations; ++seed) {
      const Quantizer quantizer(dim, bits, seed);
      Matrix ends{quantizer.rotation().dim(), std::vector<float>(2 * quantizer.rotation().dim())};
      for (const std::size_t i : {0, 1}) {
        quantizer.rotation().apply(points.row(i).data(), ends.row(i).data());
      }
      std::vector<std::byte> batch(quantizer.batch_bytes());
      quantizer.encode(ends.row(0).data(), ends.row(1).data(), 0, batch.data());
      QueryTable query;
      quantizer.prepare(points.row(2).data(), query);
      float estimates[kBatch];
      kernels().estimate(query.table, batch.data(), 2, 0, estimates, batch.data());
      sum += estimates[0] - 2;
      squares += std::pow(estimates[0] - 2, 2);
    }
    const double deviation = std::sqrt(squares / kRotations);
    EXPECT_LT(std::abs(sum / kRotations), 3.5 * deviation / std::sqrt(kRotations)) << dim;
    EXPECT_LT(deviation, 5 / std::sqrt(bits)) << dim;
  }
}

}  // namespace
}  // namespace deltaemg::test
