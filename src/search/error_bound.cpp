#include "search/error_bound.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

namespace deltaemg {
namespace {

/// A neighbour that is strictly nearer to the query than the node, if there is one.
std::optional<Neighbor> nearer_neighbor(const Graph& graph, PreparedQuery& query, Neighbor from,
                                        Stats& stats) {
  const Points& points = graph.points();
  const float length = std::sqrt(from.square);
  const float slack = points.slack(query, from.node, length);
  const std::vector<Node> neighbors = graph.neighbors(from.node);
  // A few at a time, since most nodes show a nearer neighbour at once.
  std::array<float, 8> squares{};
  for (std::size_t first = 0; first < neighbors.size(); first += squares.size()) {
    const auto some =
        std::span(neighbors).subspan(first, std::min(squares.size(), neighbors.size() - first));
    points.measure(query, some, squares.data());
    stats.exact_distances += some.size();
    for (std::size_t i = 0; i < some.size(); ++i) {
      const float other = std::sqrt(squares[i]);
      const float doubt = slack + points.slack(query, some[i], other);
      if (other - length > doubt) continue;
      if (length - other > doubt || points.vectors().squared_distance(query, some[i]) <
                                        points.vectors().squared_distance(query, from.node)) {
        return Neighbor{squares[i], some[i]};
      }
    }
  }
  return std::nullopt;
}

}  // namespace

double prove_floor(const Graph& graph, Walk& walk, const Eligible& eligible,
                   std::vector<Neighbor>& shortlist, Stats& stats) {
  std::vector<Neighbor> visited(walk.expanded().begin(), walk.expanded().end());
  visited.insert(visited.end(), walk.found().begin(), walk.found().end());
  if (visited.empty()) return 0;
  Neighbor optimum = *std::min_element(visited.begin(), visited.end());
  for (std::size_t steps = 0;
       const auto nearer = nearer_neighbor(graph, walk.query(), optimum, stats);) {
    if (++steps > graph.size()) return 0;  // Only a damaged mapped file leads in a circle.
    optimum = *nearer;
    const bool is_listed = std::ranges::count(shortlist, optimum.node, &Neighbor::node) > 0;
    if (!is_listed && eligible.contains(optimum.node)) shortlist.push_back(optimum);
  }

  visited.resize(walk.expanded().size());
  std::sort(visited.rbegin(), visited.rend());
  for (const Neighbor& candidate : visited) {
    if (candidate.square <= optimum.square) break;
    if (!nearer_neighbor(graph, walk.query(), candidate, stats)) optimum = candidate;
  }
  return graph.certificate().delta *
         std::sqrt(graph.vectors().squared_distance(walk.query(), optimum.node));
}

}  // namespace deltaemg
