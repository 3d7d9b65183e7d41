#include "build/edge_choice.hpp"

#include <algorithm>

#include "build/pruner.hpp"
#include "graph/near_copies.hpp"
#include "vectors/sort_neighbors.hpp"

namespace deltaemg {
namespace {

/// The beams of the first graph's searches, and of those that look for missing shortcuts.
constexpr std::size_t kRoughBeam = 32;
constexpr std::size_t kShortBeam = 6;
/// That of a search for the neighbours that the finder has missed, beyond the degree.
constexpr std::size_t kMissedBeam = 20;
/// More near candidates made the default build no better, and took longer to prune.
constexpr std::size_t kFewestCandidates = 64;

struct Scratch {
  Walk walk;
  Pruner pruner;
  std::vector<Neighbor> candidates;
  std::vector<Node> nodes;
  std::vector<float> squares;
};

Scratch& scratch() {
  thread_local Scratch mine;
  return mine;
}

void add_candidates(const Graph& graph, PreparedQuery& query, std::span<const Node> nodes) {
  Scratch& mine = scratch();
  mine.squares.resize(nodes.size());
  graph.points().measure(query, nodes, mine.squares.data());
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    mine.candidates.push_back({mine.squares[i], nodes[i]});
  }
}

void sort_and_drop_repeats(std::vector<Neighbor>& candidates) {
  sort_neighbors(candidates);
  const auto same = [](const Neighbor& a, const Neighbor& b) { return a.node == b.node; };
  candidates.erase(std::unique(candidates.begin(), candidates.end(), same), candidates.end());
}

/// A node's staying neighbours and those of its other ones, which spares a search. False where they
/// are too few to choose from.
bool gather_around_holes(const Graph& graph, Node node, const Bitmap& staying) {
  Scratch& mine = scratch();
  std::vector<Node>& nodes = mine.nodes;
  nodes.clear();
  for (const Node target : graph.adjacency().edges(node).nodes) {
    const auto more = staying.test(target) ? std::span(&target, 1) : graph.slots(target);
    nodes.insert(nodes.end(), more.begin(), more.end());
  }
  std::erase_if(nodes, [&](Node other) { return other == node || !staying.test(other); });
  std::sort(nodes.begin(), nodes.end());
  nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
  if (nodes.size() < graph.settings().degree) return false;

  mine.candidates.clear();
  graph.points().prepare_node_from_code(node, mine.walk.query());
  add_candidates(graph, mine.walk.query(), nodes);
  sort_neighbors(mine.candidates);
  return true;
}

/// The `beam` nearest nodes that a search finds, and, for long edges, the far ones on its way and
/// the node's present pruned neighbours.
const std::vector<Neighbor>& find_candidates(const Graph& graph, Node node, std::size_t beam,
                                             const Bitmap* targets, Expansion expansion) {
  std::vector<Neighbor>& candidates = scratch().candidates;
  Walk& walk = search_for(graph, node, beam, targets, expansion);
  candidates.clear();
  for (const Neighbor& found : walk.found()) {
    if (found.square <= walk.kth()) candidates.push_back(found);
  }
  if (candidates.size() > 2 * beam) {
    std::sort(candidates.begin(), candidates.end());
    candidates.resize(2 * beam);
  }
  for (const Neighbor& passed : walk.expanded()) {
    if (passed.square > walk.kth()) candidates.push_back(passed);
  }
  if (graph.is_linked(node)) {
    const EdgeList present = graph.adjacency().edges(node);
    add_candidates(graph, walk.query(), std::span(present.nodes).first(present.pruned));
  }
  std::erase_if(candidates, [&](const Neighbor& candidate) {
    return candidate.node == node || (targets != nullptr && !targets->test(candidate.node));
  });
  sort_and_drop_repeats(candidates);
  return candidates;
}

/// Prunes a node's near copies apart from its other candidates. Together, the copies would take
/// most slots, since the adaptive δ spares short edges, and each would occlude half of the edges
/// that lead away. The first `searched` candidates are the nearest nodes, with none left out.
EdgeList prune(const Graph& graph, std::span<const Neighbor> candidates, std::size_t searched,
               std::size_t t, bool fill) {
  Pruner& pruner = scratch().pruner;
  const std::size_t copies = count_near_copies(std::min(searched, candidates.size()),
                                               [&](std::size_t i) { return candidates[i].square; });
  const std::size_t degree = graph.settings().degree;
  // A few copies do good: each occludes other edges, so together they lead more ways.
  if (copies <= degree / 4) return pruner.choose(graph, candidates, t, fill);

  EdgeList list = pruner.choose(graph, candidates.first(copies), 1, fill);
  list.pruned = std::min(list.pruned, degree / 2);
  list.nodes.resize(std::min(list.nodes.size(), std::max(list.pruned, degree / 4)));
  const EdgeList away = pruner.choose(graph, candidates.subspan(copies), t, fill);
  const auto away_padding = away.nodes.begin() + static_cast<std::ptrdiff_t>(away.pruned);
  list.nodes.insert(list.nodes.begin() + static_cast<std::ptrdiff_t>(list.pruned),
                    away.nodes.begin(), away_padding);
  list.nodes.insert(list.nodes.end(), away_padding, away.nodes.end());
  list.nodes.resize(std::min(list.nodes.size(), degree));
  list.pruned = std::min(list.pruned + away.pruned, degree);
  return list;
}

/// Near copies may outnumber the `nearest` candidates. Those are then all about equally far, and
/// the next, from another cluster, is at least twice as far. This counts the candidates up to that
/// one.
std::size_t with_first_outsider(std::span<const Neighbor> candidates, std::size_t nearest) {
  for (std::size_t i = nearest; i < candidates.size(); ++i) {
    const float last = candidates[i - 1].square;
    if (last > 2.25F * candidates[nearest / 16].square) break;
    if (candidates[i].square > 4 * last) return i + 1;
  }
  return nearest;
}

}  // namespace

std::size_t near_candidates(const Settings& settings) {
  return std::max(2 * std::max(settings.t, settings.degree), kFewestCandidates);
}

Walk& search_for(const Graph& graph, Node node, std::size_t beam, const Bitmap* targets,
                 Expansion expansion) {
  Walk& walk = scratch().walk;
  graph.points().prepare_node(node, walk.query());
  // Many equal distances could hold the walk up, so it has a budget.
  walk.run(
      graph,
      {.stop = {.k = beam, .budget = 8 * beam + 256}, .expansion = expansion, .eligible = targets});
  return walk;
}

EdgeList choose_edges(const Graph& graph, Node node, EdgeQuality quality, const Bitmap* targets) {
  const Settings& settings = graph.settings();
  const bool is_full = quality == EdgeQuality::full;
  // Where the edges have codes and Algorithm 4 was not asked for, it searches as a query does.
  const Expansion expansion = settings.from_clusters ? usual_expansion(graph) : Expansion::sq8;
  const std::size_t beam = expansion != Expansion::sq8 ? 2 * near_candidates(settings)
                           : is_full                   ? settings.candidates
                                                       : std::min(kRoughBeam, settings.candidates);
  return prune(graph, find_candidates(graph, node, beam, targets, expansion), beam,
               is_full ? settings.t : 1, is_full);
}

EdgeList mend_edges(const Graph& graph, Node node, const Bitmap& staying) {
  const Settings& settings = graph.settings();
  EdgeList list = graph.adjacency().edges(node);
  const EdgeList chosen =
      gather_around_holes(graph, node, staying)
          ? prune(graph, scratch().candidates, settings.candidates, settings.t, true)
          : choose_edges(graph, node, EdgeQuality::full, &staying);
  // The new edges, the most needed last.
  EdgeList spare;
  for (std::size_t i = chosen.nodes.size(); i-- > 0;) {
    if (contains(list.nodes, chosen.nodes[i])) continue;
    spare.nodes.push_back(chosen.nodes[i]);
    spare.pruned += i < chosen.pruned ? 1 : 0;
  }
  const auto take = [&] {
    spare.pruned -= spare.pruned > 0 ? 1 : 0;
    const Node next = spare.nodes.back();
    spare.nodes.pop_back();
    return next;
  };
  const auto at = [&](std::size_t i) {
    return list.nodes.begin() + static_cast<std::ptrdiff_t>(i);
  };

  // The other edges keep their slots, and so their codes. Many of them are the reverses of other
  // nodes' edges, which this node's own choice would drop.
  std::size_t lost = 0;
  for (std::size_t i = list.pruned; i-- > 0;) {
    if (staying.test(list.nodes[i])) continue;
    ++lost;
    if (spare.pruned > 0) {
      list.nodes[i] = take();
    } else {
      std::swap(list.nodes[i], list.nodes[--list.pruned]);
      std::rotate(at(list.pruned), at(list.pruned + 1), list.nodes.end());
    }
  }
  // A lost edge may have occluded several.
  for (; lost > 0 && spare.pruned > 0 && list.pruned < settings.degree; --lost)
    list.nodes.insert(at(list.pruned++), take());
  list.nodes.resize(std::min(list.nodes.size(), settings.degree));
  for (std::size_t i = list.pruned; i < list.nodes.size(); ++i) {
    if (!staying.test(list.nodes[i]) && !spare.nodes.empty()) list.nodes[i] = take();
  }
  std::erase_if(list.nodes, [&](Node target) { return !staying.test(target); });
  return list;
}

EdgeList choose_edges_among(const Graph& graph, Node node, std::span<const Node> candidates,
                            std::size_t nearest) {
  Scratch& mine = scratch();
  mine.candidates.clear();
  graph.points().prepare_node_from_code(node, mine.walk.query());
  add_candidates(graph, mine.walk.query(), candidates);
  sort_and_drop_repeats(mine.candidates);
  return prune(graph, mine.candidates, with_first_outsider(mine.candidates, nearest),
               graph.settings().t, true);
}

std::vector<Node> missed_edges(const Descent::Ground& ground, Node node) {
  thread_local Descent descent;
  const Graph& graph = ground.graph;
  graph.points().prepare_node_from_code(node, descent.query);
  const std::span<const Node> slots = graph.slots(node);
  // Its own edges take up part of the beam. A wider one still finds more, for as much more time.
  descent.run(ground, node, slots.size() + kMissedBeam, 0);
  const auto is_missed = [&](const Neighbor& near) {
    return near.square < ground.reaches[node].square && !contains(slots, near.node);
  };
  std::vector<Neighbor>& near = descent.found;
  std::erase_if(near, [&](const Neighbor& one) { return one.node == node; });
  while (!near.empty() && !is_missed(near.back())) near.pop_back();
  std::vector<Node> missed = scratch().pruner.choose(graph, near, 1, false).nodes;
  std::erase_if(missed, [&](Node other) { return contains(slots, other); });
  return missed;
}

EdgeList with_added_edges(const Graph& graph, Node node, std::span<const Node> added,
                          EdgeQuality quality) {
  const std::size_t degree = graph.settings().degree;
  EdgeList list = graph.adjacency().edges(node);
  for (const Node target : added) {
    if (contains(std::span(list.nodes).first(std::min(list.pruned, degree)), target)) continue;
    const auto padding = list.nodes.begin() + static_cast<std::ptrdiff_t>(list.pruned);
    list.nodes.erase(std::remove(padding, list.nodes.end(), target), list.nodes.end());
    list.nodes.insert(list.nodes.begin() + static_cast<std::ptrdiff_t>(list.pruned++), target);
  }
  if (list.pruned > degree) {  // These are not the nearest nodes, so they have no t-th: δ is 0.
    Scratch& mine = scratch();
    mine.candidates.clear();
    graph.points().prepare_node_from_code(node, mine.walk.query());
    add_candidates(graph, mine.walk.query(), std::span(list.nodes).first(list.pruned));
    sort_neighbors(mine.candidates);
    mine.candidates.resize(std::min(mine.candidates.size(), 8 * degree));
    list = prune(graph, mine.candidates, degree / 2 + 1, 1, quality == EdgeQuality::full);
  }
  list.nodes.resize(std::min(list.nodes.size(), degree));
  return list;
}

Node where_search_sticks(const Graph& graph, Node node, const Bitmap* targets) {
  Walk& walk = scratch().walk;
  graph.points().prepare_node(node, walk.query());
  WalkOptions options{.stop = {.k = kShortBeam, .budget = 256},
                      .expansion = usual_expansion(graph)};
  options.eligible = targets;
  walk.start(graph, options);
  while (!walk.done() && walk.next().node != node) walk.step();
  if (!walk.done() || walk.found().empty()) return kNoNode;
  const Neighbor end = *std::min_element(walk.found().begin(), walk.found().end());
  return end.square > 0 && end.node != node ? end.node : kNoNode;
}

}  // namespace deltaemg
