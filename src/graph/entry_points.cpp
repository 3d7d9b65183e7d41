#include "graph/entry_points.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/random.hpp"
#include "graph/graph.hpp"

namespace deltaemg {
namespace {

/// Under ip the longest vectors answer the most queries, yet lie far from all others.
std::vector<Node> longest(const Graph& graph, std::span<const Node> nodes, std::size_t count) {
  std::vector<float> values(graph.space().dim);
  std::vector<std::pair<double, Node>> ranked;
  for (const Node node : nodes) {
    graph.vectors().read(node, values.data());
    ranked.emplace_back(-kernels().dot(values.data(), values.data(), values.size()), node);
  }
  std::ranges::partial_sort(ranked, ranked.begin() + static_cast<std::ptrdiff_t>(count));
  std::vector<Node> chosen(count);
  for (std::size_t i = 0; i < count; ++i) chosen[i] = ranked[i].second;
  return chosen;
}

void put_medoid_first(const Graph& graph, std::vector<Node>& nodes) {
  EmbeddedVector vector;
  double least = kInfinity;
  for (Node& node : nodes) {
    graph.vectors().embed(node, vector);
    const float* point = vector.point.data();
    const double from_centre = kernels().dot(point, point, graph.space().padded_dim());
    if (from_centre < least) std::swap(node, nodes.front());
    least = std::min(least, from_centre);
  }
}

}  // namespace

EntryPoints EntryPoints::of(const Graph& graph, std::vector<Node> nodes) {
  if (!nodes.empty()) nodes.resize(round_up(nodes.size(), kBatch), nodes.front());
  Buffer<std::byte> batches(nodes.size() / kBatch * graph.quantizer().batch_bytes());
  EdgeEncoder(graph.vectors(), graph.quantizer(), kNoNode).encode(nodes, {}, batches.data());
  return {std::move(nodes), std::move(batches)};
}

std::size_t entry_count(std::size_t nodes) {
  const double wanted = std::sqrt(static_cast<double>(nodes));
  return std::min({nodes, round_up(static_cast<std::size_t>(wanted), kBatch), std::size_t{8192}});
}

EntryPoints choose_entries(const Graph& graph, std::vector<Node> nodes) {
  const std::size_t count = entry_count(nodes.size());
  std::vector<Node> chosen;
  Bitmap taken(graph.size());
  const auto take = [&](Node node) {
    if (chosen.size() < count && graph.live().test(node) && !taken.test(node))
      chosen.push_back(node);
    taken.set(node);
  };
  if (graph.space().by_product()) std::ranges::for_each(longest(graph, nodes, count / 2), take);
  // Shortcuts were made for searches from the present entries, so those stay.
  std::ranges::for_each(graph.entries().nodes, take);
  Random random(graph.settings().seed + graph.size(), Stream::entries);
  std::ranges::for_each(random.sample(std::move(nodes), 2 * count), take);
  put_medoid_first(graph, chosen);
  return EntryPoints::of(graph, std::move(chosen));
}

}  // namespace deltaemg
