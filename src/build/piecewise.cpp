#include "build/piecewise.hpp"

#include <algorithm>
#include <vector>

#include "base/platform.hpp"
#include "build/construct.hpp"
#include "build/linker.hpp"

namespace deltaemg {
namespace {

Settings for_a_piece(Settings settings) {
  settings.kind = Kind::graph;
  return settings;
}

/// Each list has its most needed edges first, so the two take turns: pruned edges, then padding.
EdgeList merged(const EdgeList& a, const EdgeList& b, std::size_t degree) {
  EdgeList both;
  const auto take_turns = [&](std::span<const Node> first, std::span<const Node> second) {
    for (std::size_t i = 0; i < std::max(first.size(), second.size()); ++i) {
      for (const std::span<const Node> list : {first, second}) {
        if (i < list.size() && both.nodes.size() < degree && !contains(both.nodes, list[i]))
          both.nodes.push_back(list[i]);
      }
    }
  };
  take_turns(std::span(a.nodes).first(a.pruned), std::span(b.nodes).first(b.pruned));
  both.pruned = both.nodes.size();
  take_turns(std::span(a.nodes).subspan(a.pruned), std::span(b.nodes).subspan(b.pruned));
  return both;
}

void link_piece(Graph& graph, const std::vector<Node>& members, const Bitmap& is_held,
                const Job& job) {
  Graph piece =
      store_rows(for_a_piece(graph.settings()), graph.space(),
                 graph.vectors().source(graph.size()).select(members), job.part(stage::kSetup));
  std::vector<Node> held;
  for (Node i = 0; i < members.size() && held.size() < members.size() / 8; ++i) {
    if (is_held.test(members[i])) held.push_back(i);
  }
  const std::vector<Node> order = construct(piece, held, job.part(stage::kAfterSetup));
  const std::vector<Node> places = invert(order, members.size());
  graph.blocks().in_groups(members, [&](std::size_t first, std::span<const Node> some) {
    for (std::size_t i = 0; i < some.size(); ++i) {
      EdgeList list = piece.adjacency().edges(places[first + i]);
      for (Node& target : list.nodes) target = members[order[target]];
      graph.apply(graph.plan_edges(
          some[i], merged(graph.adjacency().edges(some[i]), list, graph.settings().degree)));
    }
  });
}

}  // namespace

std::size_t building_bytes_per_node(const Settings& settings, const Space& space) {
  // Beside its block and its vector: an SQ6 code in a padded panel, its nearest clusters twice
  // over, a few numberings, and a share of the reverse edges.
  const BlockLayout layout(for_a_piece(settings), space);
  return layout.stride + layout.vector_bytes + space.rotated_dim() * 3 / 2 + 320 +
         4 * settings.degree;
}

std::size_t building_bytes_per_thread(std::size_t padded_dim) {
  // The points and candidates of the nodes that share a search of the clusters, and their new
  // edges.
  return NeighborFinder::kFewestAtOnce * (4 * padded_dim + 6144);
}

void construct_in_pieces(Graph& graph, const Pieces& pieces, std::span<const Node> held_out,
                         const Job& job) {
  Bitmap is_held(graph.size());
  for (const Node node : held_out) is_held.set(node);
  for (std::size_t i = 0; i < pieces.count(); ++i) {
    release_free_memory();
    link_piece(graph, pieces.members(i), is_held,
               job.part(stage::piecewise::kLink).items(i, i + 1, pieces.count()));
  }
  release_free_memory();
  for (Node node = 0; node < graph.size(); ++node) graph.set_live(node, true);
  SpanningTree tree;
  Linker linker = Linker::for_build(graph, tree, EdgeQuality::full);
  linker.renew_entries();
  linker.connect(job.part(stage::piecewise::kConnect));
  graph.encode_edges(job.part(stage::piecewise::kEncode));
}

}  // namespace deltaemg
