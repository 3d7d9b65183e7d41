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
    linker.insert(order.subspan(done, count), job);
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
  Random random(graph.settings().seed, Stream::order);
  std::vector<Node> order = without(random.shuffle(first_nodes(graph.size())), held_out);
  const std::size_t shaping = order.size();
  job.begin(stage::kLinking, shaping);
  link_first_graph(graph, order, job);

  order = neighborly_order(graph);
  order.insert(order.end(), held_out.begin(), held_out.end());
  graph.renumber(order, job);
  const std::vector<Node> nodes = first_nodes(graph.size());
  const auto early = std::span(nodes).first(shaping);
  const auto late = std::span(nodes).subspan(shaping);
  for (const Node node : early) graph.set_live(node, true);

  SpanningTree tree;
  Linker linker = Linker::for_build(graph, tree, EdgeQuality::full);
  linker.renew_entries();
  const std::size_t rounds = graph.settings().iterations;
  job.begin(stage::kRefining, rounds * shaping);
  for (std::size_t round = 0; round < rounds; ++round) {
    linker.refine(early, job);
    if (round + 1 < rounds) linker.connect(job);
  }
  job.begin(stage::kConnecting, shaping + 2 * late.size());
  linker.add_shortcuts(random.shuffle(first_nodes(shaping)), job);
  linker.insert(late, job);
  linker.add_shortcuts(late, job);
  for (const Node node : late) graph.set_live(node, true);
  linker.connect(job);
  job.begin(stage::kEncoding, graph.size());
  graph.encode_edges(job);
  return order;
}

/// Algorithm 4's pruning, reverse edges and repair, on candidates from the clusters.
std::vector<Node> construct_from_clusters(Graph& graph, std::span<const Node> held_out,
                                          const Job& whole) {
  const Settings& settings = graph.settings();
  const bool is_in_file = !graph.in_memory();
  whole.begin(stage::kClustering, graph.size() * 3 / 2);
  NeighborFinder finder(graph.vectors(), graph.rotation(), graph.size(), settings.seed,
                        is_in_file ? whole : whole.within(kUnlimited, kUnlimited));
  const Job job =
      whole.within(whole.memory() - (is_in_file ? finder.centroid_bytes() : 0), kUnlimited);
  std::vector<Node> order = finder.order(job);
  Bitmap is_held(graph.size());
  for (const Node node : held_out) is_held.set(node);
  const auto shaping = static_cast<Node>(graph.size() - held_out.size());
  std::stable_partition(order.begin(), order.end(), [&](Node node) { return !is_held.test(node); });
  graph.renumber(order, job);
  finder.prepare(order, job);
  const std::vector<Node> nodes = first_nodes(graph.size());
  const auto early = std::span(nodes).first(shaping);
  const auto late = std::span(nodes).subspan(shaping);

  SpanningTree tree;
  Linker linker = Linker::for_build(graph, tree, EdgeQuality::full);
  const std::size_t rounds =
      settings.from_clusters ? 1 : std::max<std::size_t>(settings.iterations, 1);
  const bool descends = linker.may_descend();
  job.begin(stage::kLinking, (descends ? 3 : 2) * rounds * shaping);
  for (std::size_t round = 0; round < rounds; ++round)
    linker.link_from_clusters(early, shaping, finder, job);
  for (const Node node : early) graph.set_live(node, true);
  linker.renew_entries();
  job.begin(stage::kEncoding, graph.size());
  graph.encode_edges(job);
  std::vector<Node> sought =
      Random(graph.settings().seed, Stream::order).shuffle(first_nodes(shaping));
  if (is_in_file) sought.resize(sought.size() / kNodesPerShortcutInFile);
  job.begin(stage::kConnecting, sought.size() + (descends ? 4 : 3) * late.size());
  linker.add_shortcuts(sought, job);
  linker.link_from_clusters(late, kNoNode, finder, job);
  linker.add_shortcuts(late, job);
  for (const Node node : late) graph.set_live(node, true);
  linker.connect(job);
  return order;
}

/// The ivf kind's nodes stay where they are.
std::vector<Node> construct_without_edges(Graph& graph, const Job& job) {
  const std::vector<Node> nodes = first_nodes(graph.size());
  SpanningTree unused;
  Linker linker = Linker::for_build(graph, unused, EdgeQuality::full);
  linker.insert(nodes, job);
  for (const Node node : nodes) graph.set_live(node, true);
  linker.renew_entries();
  return nodes;
}

}  // namespace

Graph store_rows(const Settings& settings, const Space& space, const RowSource& rows,
                 const Job& job, const Graph::Spills& spills, Holding holding) {
  Codebook codebook;
  if (settings.kind == Kind::compact)
    codebook = fit_codebook(space, rows, settings.bits, settings.seed, job);
  Graph graph(settings, space, rows.rows, std::move(codebook), spills);
  if (holding == Holding::borrowed && rows.address && space.storage == Element::float32 &&
      !spills.vectors)
    graph.borrow_vectors(rows.address);
  job.for_ranges(rows.rows, 1024, [&](std::size_t begin, std::size_t end) {
    graph.write_vectors(rows, begin, end);
  });
  return graph;
}

std::size_t building_bytes_per_node(const Settings& settings, const Space& space) {
  // Beside its block and its vector: an SQ6 code in a padded panel, its nearest clusters twice
  // over, a few numberings, and a share of the reverse edges. The compact kind is linked by SQ8
  // codes, and holds the vectors twice for a moment.
  const BlockLayout layout(settings, space);
  return layout.stride + layout.vector_bytes + space.rotated_dim() * 3 / 2 + 320 +
         4 * settings.degree + (settings.kind == Kind::compact ? VectorStore::row_bytes(space) : 0);
}

std::size_t building_bytes_per_thread(std::size_t padded_dim) {
  // The points and candidates of the nodes that share a search of the clusters, and their new
  // edges.
  return NeighborFinder::kFewestAtOnce * (4 * padded_dim + 6144);
}

std::vector<Node> construct(Graph& graph, std::span<const Node> held_out, const Job& job) {
  if (!graph.has_edges()) return construct_without_edges(graph, job);
  const bool prefers_clusters =
      graph.settings().from_clusters && graph.size() >= row_thresholds.clustered_build;
  // Algorithm 4's searches cannot share their reads of a file.
  return prefers_clusters || !graph.in_memory() ? construct_from_clusters(graph, held_out, job)
                                                : construct_by_search(graph, held_out, job);
}

}  // namespace deltaemg
