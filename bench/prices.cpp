// Measures the cost model's prices on two indexes, a narrow and a wide one, and prints
// src/search/prices.hpp with the line through each pair of times.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <functional>
#include <numeric>
#include <random>
#include <vector>

#include "index/change/build.hpp"
#include "index/options.hpp"
#include "search/cost_model.hpp"
#include "search/product_bounds.hpp"
#include "search/searcher.hpp"

namespace deltaemg {
namespace {

constexpr const char* kHead =
    R"(// What each sort of work takes one core, in nanoseconds. `make prices` measures them and writes
// this file. Only their ratios matter, and cost_model.cpp draws the conclusions.
#pragma once

#include <cstddef>

namespace deltaemg {

struct Price {
  [[nodiscard]] constexpr double of(std::size_t size) const {
    return fixed + per_unit * static_cast<double>(size);
  }

  double fixed;
  double per_unit;
};

namespace price {

)";

constexpr std::size_t kQueries = 256;
constexpr std::size_t kChunk = 512;
/// Their blocks are several times what a cache holds.
constexpr std::size_t kNodes = 150'000;

struct Timing {
  const char* name;
  const char* meaning;
  std::size_t size;
  double nanoseconds;
};

/// Points on a curved sheet of 20 dimensions.
std::vector<float> sheet(std::size_t rows, std::size_t dim) {
  constexpr std::size_t kInner = 20;
  std::mt19937 random(1);
  const auto normals = [&](std::size_t count, float deviation) {
    std::vector<float> values(count);
    std::ranges::generate(values, [&, normal = std::normal_distribution<float>(
                                          0, deviation)]() mutable { return normal(random); });
    return values;
  };
  std::vector<float> points(rows * dim);
  kernels().multiply(normals(rows * kInner, 1).data(), normals(kInner * dim, 0.27F).data(), rows,
                     kInner, dim, points.data());
  for (float& value : points) value = std::sin(value);
  return points;
}

/// The best of a few runs, for each of the items that `work` says it has done.
double time_each(const std::function<std::size_t()>& work) {
  double best = kInfinity;
  for (int run = 0; run < 15; ++run) {
    const auto start = std::chrono::steady_clock::now();
    const auto items = static_cast<double>(work());
    const std::chrono::duration<double, std::nano> taken = std::chrono::steady_clock::now() - start;
    best = std::min(best, taken.count() / items);
  }
  return best;
}

std::vector<Timing> measure(std::size_t dim) {
  const std::vector<float> values = sheet(kNodes + kQueries, dim);
  const VectorsView queries(&values[kNodes * dim], kQueries, dim);
  std::vector<Id> ids(kNodes);
  std::iota(ids.begin(), ids.end(), 0);
  const BuildTask task{
      .settings = resolve({}), .metric = Metric::l2, .user_queries = std::span(values).last(dim)};
  const State state(
      build_contents(task, RowSource::of({values.data(), kNodes, dim}), ids, Job(std::nullopt)));
  const Corpus corpus = state.corpus();
  const Graph& graph = corpus.graph;
  const Points& points = graph.points();

  std::vector<PreparedQuery> prepared(kQueries);
  std::vector<ClusterOrder> orders(kQueries);
  std::vector<const float*> placed;
  std::vector<ClusterOrder*> order_of;
  for (std::size_t i = 0; i < kQueries; ++i) {
    SampleQuery{&values[(kNodes + i) * dim]}.prepare(points, prepared[i]);
    placed.push_back(prepared[i].point.data());
    order_of.push_back(&orders[i]);
  }
  const std::vector<Node> in_order = first_nodes(kNodes / kChunk * kChunk);
  const std::vector<Node> at_random = Random(0, Stream::order).shuffle(in_order);
  std::vector<Node> few(in_order.size());
  std::ranges::transform(in_order, few.begin(), [](Node node) { return node % kChunk; });
  std::vector<float> squares(kChunk);

  const auto search = [&](const SearchOptions& options, std::size_t count) {
    std::vector<std::size_t> rows(count);
    std::iota(rows.begin(), rows.end(), 0);
    const Plan plan = make_plan(corpus, corpus.everything(), options, {.k = 10}, {});
    const Deliver ignore = [](auto...) {};
    return Searcher().run({corpus, plan, corpus.everything(), queries, ignore, nullptr, 0, 0},
                          rows);
  };
  // The difference between two walks leaves out what a query pays once.
  std::array<double, 2> steps{};
  const auto walking = [&](std::size_t i) {
    return time_each([&] {
      steps[i] = static_cast<double>(search({.beam = i == 0 ? 20 : 200}, kQueries).expanded);
      return 1;
    });
  };
  const double longer = walking(1) - walking(0);
  const auto measuring = [&](std::span<const Node> nodes, std::size_t together) {
    return time_each([&] {
      for (std::size_t at = 0; at < nodes.size(); at += together)
        points.measure(prepared[0], nodes.subspan(at, together), squares.data());
      return nodes.size();
    });
  };
  const auto ordering = [&](std::size_t together) {
    return time_each([&] {
      for (std::size_t at = 0; at < kQueries; at += together) {
        ClusterOrder::reset_all(corpus.clusters, graph.space(), graph.quantizer(), {.share = 0.05F},
                                std::span(placed).subspan(at, together),
                                std::span(order_of).subspan(at, together));
      }
      return kQueries * corpus.clusters.size();
    });
  };
  const double centroid = ordering(32);  // This also prepares the orders.
  const auto fast_scan = [&] {
    for (std::size_t cluster = 0; cluster < corpus.clusters.size(); ++cluster) {
      for (const ClusterOrder& order : std::span(orders).first(kFewestQueriesAtOnce)) {
        const MemberBounds bound = order.bounds_of(cluster);
        for (const std::size_t batch : corpus.clusters[cluster].batches)
          bound(batch, 0, squares.data());
      }
    }
    return kFewestQueriesAtOnce * corpus.clusters.batches.size();
  };
  const auto bounds_of = [&](Grain grain) {
    return ProductBounds(grain, graph.vectors(), graph.quantizer().rotation(), placed, kChunk,
                         true);
  };
  const auto multiplying = [&](Grain grain) {
    ProductBounds bounds = bounds_of(grain);
    bounds.set_nodes(std::span(in_order).first(kChunk));
    return time_each([&] {
      for (std::size_t i = 0; i < kQueries; ++i) static_cast<void>(bounds.of(i));
      return kQueries * kChunk;
    });
  };
  const auto code = [&, bounds = std::make_shared<ProductBounds>(bounds_of(Grain::sq6))] {
    for (std::size_t at = 0; at < in_order.size(); at += kChunk)
      bounds->set_nodes(std::span(in_order).subspan(at, kChunk));
    return in_order.size();
  };
  const auto rank = [&] {
    for (std::size_t i = 1; i < at_random.size(); ++i)
      squares[0] = static_cast<float>(
          graph.vectors().metric_distance(prepared[0], at_random[i - 1], at_random[i]));
    return at_random.size();
  };
  const ChunkedArray file =
      graph.vector_rows().copy(kNodes, std::filesystem::temp_directory_path());
  const auto read = [&] {
    file.in_groups(at_random, [](auto...) {});
    return at_random.size();
  };

  const std::size_t code_bytes = points.code_bytes();
  return {
      {"Step", "A step of a walk in a batch, by the bytes of its block.", graph.layout().stride,
       longer / (steps[1] - steps[0])},
      {"RandomMeasure", "Measuring a node that lies at random, by the bytes of its code.",
       code_bytes, measuring(at_random, 16)},
      {"ScannedMeasure", "The same in a proven scan.", code_bytes,
       time_each([&] { return search({.exact = true}, 1).exact_distances; })},
      {"CachedMeasure", "The same for nodes in the cache, by the dimension.", dim,
       measuring(few, kChunk)},
      {"FastScan", "Estimating a batch of a cluster's members, which queries share, by its bytes.",
       graph.quantizer().batch_bytes(), time_each(fast_scan)},
      {"Centroid", "Placing a cluster in a query's order, in a batch, by the dimension.", dim,
       centroid},
      {"LoneCentroid", "The same for a query by itself.", dim, ordering(1)},
      {"Sq6Product", "One entry of a matrix product of SQ6 codes, by the dimension.", dim,
       multiplying(Grain::sq6)},
      {"Sq16Product", "The same for SQ16 codes.", dim, multiplying(Grain::sq16)},
      {"Coding", "Making a node's code for such a product, by the dimension.", dim,
       time_each(code)},
      {"Ranking", "A distance in double precision, by the dimension.", dim, time_each(rank)},
      {"Read", "Reading and checking a row from the page cache, by its bytes.", file.stride(),
       time_each(read)}};
}

}  // namespace
}  // namespace deltaemg

int main() {
  const auto narrow = deltaemg::measure(128);
  const auto wide = deltaemg::measure(768);
  std::printf("%s// Measured with the %s kernels.\n\n", deltaemg::kHead, deltaemg::kernels().name);
  for (std::size_t i = 0; i < narrow.size(); ++i) {
    const auto size = static_cast<double>(narrow[i].size);
    const double slope = std::max(0.0, wide[i].nanoseconds - narrow[i].nanoseconds) /
                         (static_cast<double>(wide[i].size) - size);
    std::printf("/// %s\ninline constexpr Price k%s{%.3g, %.3g};\n", narrow[i].meaning,
                narrow[i].name, std::max(0.0, narrow[i].nanoseconds - slope * size), slope);
  }
  std::printf("\n}  // namespace price\n}  // namespace deltaemg\n");
}
