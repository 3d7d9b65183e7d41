#include "search/local_optimum.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

namespace deltaemg {
namespace {

/// A neighbour that is strictly nearer to the query than the node, if there is one.
std::optional<Neighbor> nearer_neighbor(const Graph& graph, Probe& probe, Neighbor from,
                                        Stats& stats) {
  const VectorStore& store = graph.store;
  const float length = std::sqrt(from.key);
  const float slack = store.slack(probe, from.node, length);
  const std::vector<Node> neighbors = graph.neighbors(from.node);
  // A few at a time, since most nodes show a nearer neighbour at once.
  std::array<float, 8> keys{};
  for (std::size_t first = 0; first < neighbors.size(); first += keys.size()) {
    const auto some =
        std::span(neighbors).subspan(first, std::min(keys.size(), neighbors.size() - first));
    store.measure(probe, some, keys.data());
    stats.exact_distances += some.size();
    for (std::size_t i = 0; i < some.size(); ++i) {
      const float other = std::sqrt(keys[i]);
      const float doubt = slack + store.slack(probe, some[i], other);
      if (other - length > doubt) continue;
      if (length - other > doubt ||
          store.precise(probe, some[i]) < store.precise(probe, from.node)) {
        return Neighbor{keys[i], some[i]};
      }
    }
  }
  return std::nullopt;
}

}  // namespace

double prove_floor(const Graph& graph, Walk& walk, std::vector<Neighbor>& descent, Stats& stats) {
  descent.clear();
  std::vector<Neighbor> visited(walk.expanded().begin(), walk.expanded().end());
  visited.insert(visited.end(), walk.found().begin(), walk.found().end());
  if (visited.empty()) return 0;
  Neighbor optimum = *std::min_element(visited.begin(), visited.end());
  while (const auto nearer = nearer_neighbor(graph, walk.probe, optimum, stats)) {
    descent.push_back(optimum = *nearer);
    if (descent.size() > graph.size) return 0;  // Only a damaged mapped file leads in a circle.
  }

  visited.resize(walk.expanded().size());
  std::sort(visited.rbegin(), visited.rend());
  for (const Neighbor& candidate : visited) {
    if (candidate.key <= optimum.key) break;
    if (!nearer_neighbor(graph, walk.probe, candidate, stats)) optimum = candidate;
  }
  return graph.certificate.delta * std::sqrt(graph.store.precise(walk.probe, optimum.node));
}

}  // namespace deltaemg
