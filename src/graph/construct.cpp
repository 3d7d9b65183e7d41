#include "graph/construct.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>
#include <utility>

#include "base/random.hpp"

namespace deltaemg {
namespace {

/// So many neighbours in a row make a patch that fits the cache.
constexpr std::size_t kPatch = 512;

std::size_t entry_count(std::size_t nodes) {
  const double wanted = std::sqrt(static_cast<double>(nodes));
  return std::min({nodes, round_up(static_cast<std::size_t>(wanted), kBatch), std::size_t{8192}});
}

/// Under ip the longest vectors answer the most queries, yet lie far from all others.
std::vector<Node> longest(const Graph& graph, std::span<const Node> nodes, std::size_t count) {
  std::vector<float> values(graph.store.space().dim);
  std::vector<std::pair<double, Node>> ranked;
  for (const Node node : nodes) {
    graph.store.read(node, values.data());
    ranked.emplace_back(-kernels().dot(values.data(), values.data(), values.size()), node);
  }
  std::ranges::partial_sort(ranked, ranked.begin() + static_cast<std::ptrdiff_t>(count));
  std::vector<Node> chosen(count);
  for (std::size_t i = 0; i < count; ++i) chosen[i] = ranked[i].second;
  return chosen;
}

/// Moves node `order[i]` to i, in place: a copy would double the build's memory.
void renumber(Graph& graph, std::span<const Node> order, const Job& job) {
  std::vector<Node> places = invert(order, graph.size);
  job.part(0, 0.3).for_each(graph.size, 4096, [&](std::size_t node) {
    for (Node& target : graph.slots(static_cast<Node>(node))) target = places[target];
  });
  for (Node& entry : graph.entries.nodes) entry = places[entry];
  for (Node node = 0, moves = 0; node < graph.size; ++node) {
    while (places[node] != node) {
      const Node place = places[node];
      graph.store.swap(node, place);
      std::swap(graph.firm[node], graph.firm[place]);
      std::swap(places[node], places[place]);
      if (++moves % 4096 == 0) job.part(0.3, 1).items(0, moves, graph.size).report(1);
    }
  }
}

/// The first graph of Algorithm 4, by insertion in random order. Unlike a plain neighbour graph,
/// this has edges of every length, since the early nodes link across the whole set.
void link_roughly(Graph& graph, std::span<const Node> order, const Job& job) {
  Parents unknown;
  Linker linker(graph, unknown, nullptr, graph.settings.iterations > 0);
  for (std::size_t done = 0; done < order.size();) {
    const std::size_t count = std::min(std::max<std::size_t>(done, 1), order.size() - done);
    const auto entries = order.first(std::min(done, entry_count(done)));
    graph.set_entries({entries.begin(), entries.end()});
    linker.insert(order.subspan(done, count), job.items(done, done + count, order.size()));
    done += count;
  }
}

}  // namespace

Graph store_rows(const Settings& settings, const Space& space, const RowSource& rows,
                 const Job& job) {
  Graph graph(settings, space, rows.rows);
  graph.size = rows.rows;
  job.for_ranges(rows.rows, 1024, [&](std::size_t begin, std::size_t end) {
    Probe probe;
    graph.store.reserve(probe);
    for (std::size_t row = begin; row < end; ++row) {
      rows.read(row, probe.given.data());
      graph.store.write(static_cast<Node>(row), probe);
    }
  });
  return graph;
}

std::vector<Node> choose_entries(const Graph& graph, std::vector<Node> nodes) {
  const std::size_t count = entry_count(nodes.size());
  std::vector<Node> chosen;
  Bitmap taken(graph.size);
  const auto take = [&](Node node) {
    if (chosen.size() < count && graph.live.test(node) && !taken.test(node)) chosen.push_back(node);
    taken.set(node);
  };
  if (graph.store.space().metric == Metric::ip) {
    std::ranges::for_each(longest(graph, nodes, count / 2), take);
  }
  // Shortcuts were made for searches from the present entries, so those stay.
  std::ranges::for_each(graph.entries.nodes, take);
  std::ranges::for_each(
      Random(graph.settings.seed + graph.size, Stream::entries).sample(std::move(nodes), 2 * count),
      take);
  nodes = std::move(chosen);
  Probe probe;
  double least = kFar;
  for (Node& node : nodes) {
    graph.store.embed(node, probe);
    const float* point = probe.point.data();
    const double from_centre = kernels().dot(point, point, graph.store.space().padded_dim());
    if (from_centre < least) std::swap(node, nodes.front());
    least = std::min(least, from_centre);
  }
  return nodes;
}

std::vector<Node> neighborly_order(const Graph& graph) {
  std::vector<Node> order;
  order.reserve(graph.linked_count);
  Bitmap placed(graph.size);
  const auto place = [&](Node node) {
    if (placed.test(node) || !graph.is_linked(node)) return;
    placed.set(node);
    order.push_back(node);
  };
  // A patch grows breadth first from a seed beside an earlier patch.
  std::size_t seeded = 0;
  for (Node unseen = 0; unseen < graph.size;) {
    const std::size_t start = order.size();
    while (order.size() == start && seeded < start) {
      for (const Node target : graph.slots(order[seeded])) {
        if (order.size() == start) place(target);
      }
      if (order.size() == start) ++seeded;
    }
    if (order.size() == start) place(unseen++);
    for (std::size_t at = start; at < order.size() && order.size() - start < kPatch; ++at) {
      for (const Node target : graph.slots(order[at]).first(graph.firm[order[at]])) place(target);
    }
  }
  return order;
}

std::vector<Node> construct(Graph& graph, std::span<const Node> held_out, const Job& job) {
  Parents parents;
  Linker linker(graph, parents, nullptr);
  Random random(graph.settings.seed, Stream::order);
  std::vector<Node> order = random.shuffle(first_nodes(graph.size));
  const std::vector<Node> held = invert(held_out, graph.size);
  std::erase_if(order, [&](Node node) { return held[node] != kNoNode; });
  const std::size_t shaping = order.size();
  link_roughly(graph, order, job.part(0, 0.25, "linking"));

  order = neighborly_order(graph);
  order.insert(order.end(), held_out.begin(), held_out.end());
  renumber(graph, order, job.part(0.25, 0.26, "linking"));
  for (Node node = 0; node < graph.size; ++node) graph.live.set(node);
  graph.live_count = graph.size;

  const std::vector<Node> nodes = first_nodes(graph.size);
  const auto early = std::span(nodes).first(shaping);
  graph.set_entries(choose_entries(graph, {early.begin(), early.end()}));
  const std::size_t rounds = graph.settings.iterations;
  for (std::size_t round = 0; round < rounds; ++round) {
    const Job part = job.part(0.26, 0.82, "refining").items(round, round + 1, rounds);
    linker.refine(early, part.part(0, 0.99));
    if (round + 1 < rounds) linker.connect(part.part(0.99, 1));
  }
  linker.add_shortcuts(random.shuffle(first_nodes(shaping)), job.part(0.82, 0.92, "connecting"));
  linker.insert(std::span(nodes).subspan(shaping), job.part(0.92, 0.93, "connecting"));
  linker.add_shortcuts(std::span(nodes).subspan(shaping), job.part(0.93, 0.93, "connecting"));
  linker.connect(job.part(0.93, 0.94, "connecting"));
  graph.encode(job.part(0.94, 1, "encoding"));
  return order;
}

void drop_tombstones(Graph& graph, Parents& parents, FairMutex& readers, const Job& job) {
  const std::vector<Node> live = graph.live_nodes();
  std::vector<Node> beside_holes = live;
  std::erase_if(beside_holes, [&](Node node) {
    const std::span<const Node> slots = std::as_const(graph).slots(node);
    return std::all_of(slots.begin(), slots.end(), [&](Node to) { return graph.live.test(to); });
  });
  Linker linker(graph, parents, &readers);
  linker.refine(beside_holes, job.part(0, 0.85));
  linker.set_entries(choose_entries(graph, live));
  {
    const std::lock_guard guard(readers);
    for (Node node = 0; node < graph.size; ++node) {
      if (!graph.live.test(node)) graph.firm[node] = Graph::kUnlinked;
    }
    graph.linked_count = graph.live_count;
  }
  // No search can reach them any more, and a removed vector should not linger in the file.
  for (Node node = 0; node < graph.size; ++node) {
    if (!graph.is_linked(node)) graph.store.erase(node);
  }
  linker.connect(job.silent());  // The repair will not fall due again, so this is not cancelled.
  linker.add_shortcuts(Random(graph.settings.seed, Stream::order).shuffle(live), job.part(0.85, 1));
}

Graph repack(const Graph& graph, const Space& space, std::span<const Node> order, const Job& job) {
  const std::vector<Node> places = invert(order, graph.size);
  Graph packed(graph.settings, space, order.size());
  packed.size = packed.linked_count = order.size();
  job.part(0, 0.2).for_ranges(order.size(), 1024, [&](std::size_t begin, std::size_t end) {
    Probe probe;
    packed.store.reserve(probe);
    for (auto node = static_cast<Node>(begin); node < end; ++node) {
      graph.store.read(order[node], probe.given.data());
      packed.store.write(node, probe);
      std::ranges::transform(graph.slots(order[node]), packed.slots(node).begin(),
                             [&](Node target) { return places[target]; });
      packed.firm[node] = graph.firm[order[node]];
    }
  });
  for (Node node = 0; node < order.size(); ++node) {
    if (graph.live.test(order[node])) packed.live.set(node);
  }
  packed.live_count = graph.live_count;
  std::vector<Node> entries = graph.entries.nodes;
  for (Node& entry : entries) entry = places[entry];
  packed.set_entries(std::move(entries));
  packed.encode(job.part(0.2, 1));
  return packed;
}

}  // namespace deltaemg
