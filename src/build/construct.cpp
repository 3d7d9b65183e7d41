#include "build/construct.hpp"

#include <algorithm>

#include "base/random.hpp"
#include "build/linker.hpp"
#include "build/reorder.hpp"
#include "clusters/codebook.hpp"

namespace deltaemg {
namespace {

/// A walk in a file is slow, so there only one node in so many gets a search for a shortcut.
constexpr std::size_t kNodesPerShortcutInFile = 16;

/// The first graph of Algorithm 4, by insertion in random order. Unlike a plain neighbour graph,
/// this has edges of every length, since the early nodes link across the whole set.
void link_first_graph(Graph& graph, std::span<const Node> order, const Job& job) {
  SpanningTree unknown;
  const bool is_final = graph.settings().iterations == 0;
  Linker linker =
      Linker::for_build(graph, unknown, is_final ? EdgeQuality::full : EdgeQuality::rough);
  for (std::size_t done = 0; done < order.size();) {
    const std::size_t count = std::min(std::max<std::size_t>(done, 1), order.size() - done);
    const auto entries = order.first(std::min(done, entry_count(done)));
    graph.set_entries(EntryPoints::of(graph, {entries.begin(), entries.end()}));
    linker.insert(order.subspan(done, count), job.items(done, done + count, order.size()));
    done += count;
  }
}

std::vector<Node> without(std::vector<Node> all, std::span<const Node> held_out) {
  const std::vector<Node> held = invert(held_out, all.size());
  std::erase_if(all, [&](Node node) { return held[node] != kNoNode; });
  return all;
}

/// Algorithm 4.
std::vector<Node> construct_by_search(Graph& graph, std::span<const Node> held_out,
                                      const Job& job) {
  namespace stages = stage::construct;
  Random random(graph.settings().seed, Stream::order);
  std::vector<Node> order = without(random.shuffle(first_nodes(graph.size())), held_out);
  const std::size_t shaping = order.size();
  link_first_graph(graph, order, job.part(stages::kFirstGraph));

  order = neighborly_order(graph);
  order.insert(order.end(), held_out.begin(), held_out.end());
  graph.renumber(order, job.part(stages::kRenumber));
  const std::vector<Node> nodes = first_nodes(graph.size());
  const auto early = std::span(nodes).first(shaping);
  const auto late = std::span(nodes).subspan(shaping);
  for (const Node node : early) graph.set_live(node, true);

  SpanningTree tree;
  Linker linker = Linker::for_build(graph, tree, EdgeQuality::full);
  linker.renew_entries();
  const std::size_t rounds = graph.settings().iterations;
  for (std::size_t round = 0; round < rounds; ++round) {
    const Job part = job.part(stages::kRefine).items(round, round + 1, rounds);
    linker.refine(early, part);
    if (round + 1 < rounds) linker.connect(part.part(stage::kEnd));
  }
  linker.add_shortcuts(random.shuffle(first_nodes(shaping)), job.part(stages::kShortcuts));
  linker.insert(late, job.part(stages::kHeldOut));
  linker.add_shortcuts(late, job.part(stages::kHeldOut).part(stage::kEnd));
  for (const Node node : late) graph.set_live(node, true);
  linker.connect(job.part(stages::kConnect));
  graph.encode_edges(job.part(stages::kEncode));
  return order;
}

/// Algorithm 4's pruning, reverse edges and repair, in one round, on candidates from the clusters.
std::vector<Node> construct_with(Graph& graph, NeighborFinder& finder,
                                 std::span<const Node> held_out, const Job& job) {
  namespace stages = stage::clustered;
  std::vector<Node> order = finder.order(job.part(stages::kOrder));
  Bitmap is_held(graph.size());
  for (const Node node : held_out) is_held.set(node);
  const auto shaping = static_cast<Node>(graph.size() - held_out.size());
  std::stable_partition(order.begin(), order.end(), [&](Node node) { return !is_held.test(node); });
  graph.renumber(order, job.part(stages::kRenumber));
  finder.prepare(order, job.part(stages::kCode));
  const std::vector<Node> nodes = first_nodes(graph.size());
  const auto early = std::span(nodes).first(shaping);
  const auto late = std::span(nodes).subspan(shaping);

  SpanningTree tree;
  Linker linker = Linker::for_build(graph, tree, EdgeQuality::full);
  linker.link_from_clusters(early, shaping, finder, job.part(stages::kLink));
  for (const Node node : early) graph.set_live(node, true);
  linker.renew_entries();
  graph.encode_edges(job.part(stages::kEncode));
  std::vector<Node> sought =
      Random(graph.settings().seed, Stream::order).shuffle(first_nodes(shaping));
  if (!graph.in_memory()) sought.resize(sought.size() / kNodesPerShortcutInFile);
  linker.add_shortcuts(sought, job.part(stages::kShortcuts));
  linker.link_from_clusters(late, kNoNode, finder, job.part(stages::kHeldOut));
  linker.add_shortcuts(late, job.part(stages::kHeldOut).part(stage::kEnd));
  for (const Node node : late) graph.set_live(node, true);
  linker.connect(job.part(stages::kConnect));
  return order;
}

}  // namespace

Graph store_rows(const Settings& settings, const Space& space, const RowSource& rows,
                 const Job& job, const Graph::Spills& spills) {
  Codebook codebook;
  if (settings.kind == Kind::compact)
    codebook = fit_codebook(space, rows, settings.bits, settings.seed, job.part(stage::kStart));
  Graph graph(settings, space, rows.rows, std::move(codebook), spills);
  job.for_ranges(rows.rows, 1024, [&](std::size_t begin, std::size_t end) {
    graph.write_vectors(rows, begin, end);
  });
  return graph;
}

bool tries_clusters(const Settings& settings, std::size_t nodes) {
  return settings.from_clusters && nodes >= row_thresholds.clustered_build;
}

std::optional<std::vector<Node>> construct_from_clusters(Graph& graph,
                                                         std::span<const Node> held_out,
                                                         const Job& job) {
  const Rotation& rotation = graph.quantizer().rotation();
  // In a file, the centroids may take a third of the memory, and so may the clusters being read.
  const std::size_t share = graph.in_memory() ? kUnlimited : job.memory() / 3;
  const std::size_t centroids =
      graph.in_memory() ? 0 : NeighborFinder::centroid_bytes(graph.size(), rotation.dim());
  if (centroids > share) return std::nullopt;
  NeighborFinder finder(graph.vectors(), rotation, graph.size(), graph.settings().seed,
                        job.part(stage::clustered::kCluster));
  if (!finder.is_balanced() || 2 * finder.largest_cluster_bytes() > share) return std::nullopt;
  return construct_with(graph, finder, held_out,
                        job.within(job.memory() - centroids, job.threads()));
}

std::vector<Node> construct(Graph& graph, std::span<const Node> held_out, const Job& job) {
  if (!tries_clusters(graph.settings(), graph.size()))
    return construct_by_search(graph, held_out, job);
  if (auto order = construct_from_clusters(graph, held_out, job)) return std::move(*order);
  return construct_by_search(graph, held_out, job.part(stage::clustered::kInstead));
}

}  // namespace deltaemg
