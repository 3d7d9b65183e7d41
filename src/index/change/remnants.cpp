#include "index/change/remnants.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "base/mutex.hpp"
#include "build/edge_choice.hpp"
#include "search/cluster_scan.hpp"
#include "search/scan.hpp"

namespace deltaemg {
namespace {

/// Of the squared distance to the nearest remaining row. The mean of a row and that neighbour has
/// 1/4 of it, and in many dimensions the mean of many rows has 1/2.
constexpr double kRemnantShare = 0.3;
constexpr std::size_t kRivalBeam = 4;

/// Without edges, the rival comes from so many clusters. One that is too far only marks more.
constexpr float kRivalClusters = 4;

std::vector<Neighbor> scan_for_rivals(const Corpus& corpus, Node node, const Bitmap& staying) {
  const Points& points = corpus.graph.points();
  Eligible eligible = corpus.everything();
  eligible.nodes = &staying;
  thread_local PreparedQuery query;
  points.prepare_node(node, query);
  if (corpus.clusters.empty()) {
    ScanResults scan;
    scan.reset(points, query, 1, 0, 0);
    run_scans(corpus, eligible, {&scan, 1});
    const std::span<const Neighbor> found = scan.shortlist();
    return {found.begin(), found.end()};
  }
  ClusterScan scan;
  scan.reset(points, query, 1, 0, {});
  ClusterScan::run(corpus, eligible,
                   {.share = kRivalClusters / static_cast<float>(corpus.clusters.size())},
                   {&scan, 1});
  return {scan.found().begin(), scan.found().end()};
}

Node nearest_staying(const Corpus& corpus, Node node, const Bitmap& staying) {
  Neighbor nearest{kInfinity, corpus.graph.entries().root()};
  const auto take = [&](std::span<const Neighbor> rivals) {
    for (const Neighbor& found : rivals) nearest = std::min(nearest, found);
  };
  corpus.graph.has_edges() ? take(search_for(corpus.graph, node, kRivalBeam, &staying).found())
                           : take(scan_for_rivals(corpus, node, staying));
  return nearest.node;
}

double squared_between(const float* a, const float* b, std::size_t dim) {
  return kernels().squared_distance(a, 1, b, 1, dim);
}

/// `pair` is a leaving node and its nearest staying one.
SpaceRemnants remnants_in_space(const Graph& graph, std::span<const Node, 2> pair) {
  const std::size_t dim = graph.space().padded_dim();
  const Buffer<float> points = graph.vectors().embed_all(pair);
  const double reach = kRemnantShare * squared_between(points.data(), &points[dim], dim);
  thread_local PreparedQuery scratch;
  return {kernels().dot(points.data(), points.data(), dim) < reach,
          graph.points().anchors_within(pair[0], reach, scratch)};
}

/// `squares` are about the leaving node's squared distances to the centroids.
std::vector<std::size_t> clusters_with_remnant(const Graph& graph, const Clusters& clusters,
                                               std::span<const Node, 2> pair,
                                               std::span<const float> squares) {
  const std::size_t dim = clusters.centroids.dim();
  const Buffer<float> points = clusters.space.points(graph.vectors(), pair);
  const double to_rival = squared_between(points.data(), &points[dim], dim);
  const double least = std::ranges::min(squares);
  std::vector<float> centroid(dim);
  std::vector<std::size_t> marked;
  for (std::size_t cluster = 0; cluster < squares.size(); ++cluster) {
    if (squares[cluster] > std::max(least, to_rival / 2)) continue;
    clusters.centroids.read(cluster, centroid.data());
    if (squared_between(points.data(), centroid.data(), dim) < kRemnantShare * to_rival)
      marked.push_back(cluster);
  }
  return marked;
}

}  // namespace

void mark_remnants(const Graph& graph, const IdTable& ids, std::span<const Node> leaving,
                   const Bitmap& staying, SpaceRemnants& remnants, Clusters& clusters,
                   const Job& job) {
  Mutex mutex;
  const auto inspect = [&](std::size_t i, std::span<float> squares) {
    const std::array pair{leaving[i],
                          nearest_staying({graph, ids, clusters, nullptr}, leaving[i], staying)};
    const SpaceRemnants found = remnants_in_space(graph, pair);
    std::vector<std::size_t> marked;
    if (!squares.empty()) marked = clusters_with_remnant(graph, clusters, pair, squares);
    const MutexLock lock(mutex);
    remnants.centre |= found.centre;
    remnants.anchors |= found.anchors;
    for (const std::size_t cluster : marked) clusters[cluster].has_remnant = true;
  };
  if (clusters.empty()) {
    job.for_each(leaving.size(), 16, [&](std::size_t i) { inspect(i, {}); });
  } else {
    clusters.centroids.by_distance(graph.space())
        .rank(graph.vectors(), clusters.space, leaving, job, inspect);
  }
}

}  // namespace deltaemg
