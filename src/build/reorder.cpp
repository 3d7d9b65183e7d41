#include "build/reorder.hpp"

#include <cassert>
#include <utility>

#include "build/construct.hpp"

namespace deltaemg {
namespace {

/// So many neighbours in a row make a patch that fits the cache.
constexpr std::size_t kPatch = 512;

}  // namespace

std::vector<Node> neighborly_order(const Graph& graph) {
  std::vector<Node> order;
  order.reserve(graph.linked_count());
  Bitmap placed(graph.size());
  const auto place = [&](Node node) {
    if (placed.test(node) || !graph.is_linked(node)) return;
    placed.set(node);
    order.push_back(node);
  };
  // A patch grows breadth first from a seed beside an earlier patch.
  std::size_t seeded = 0;
  for (Node unseen = 0; unseen < graph.size();) {
    const std::size_t start = order.size();
    while (order.size() == start && seeded < start) {
      for (const Node target : graph.slots(order[seeded])) {
        if (order.size() == start) place(target);
      }
      if (order.size() == start) ++seeded;
    }
    if (order.size() == start) place(unseen++);
    for (std::size_t at = start; at < order.size() && order.size() - start < kPatch; ++at) {
      for (const Node target : graph.adjacency().pruned_edges(order[at])) place(target);
    }
  }
  return order;
}

Graph repack(const Graph& graph, const Settings& settings, const Space& space,
             std::span<const Node> order, const Graph::Spills& spills, const Job& job) {
  assert(order.size() == graph.linked_count());
  Graph packed =
      store_rows(settings, space, graph.vectors().source(graph.size()).select(order), job, spills);
  const std::vector<Node> places = invert(order, graph.size());
  const auto renumber = [&](std::span<const Node> nodes, std::vector<Node>& out) {
    out.clear();
    for (const Node node : nodes) out.push_back(places[node]);
  };
  EdgeUpdate update;
  for (update.node = 0; update.node < order.size(); ++update.node) {
    const Node old = order[update.node];
    renumber(graph.slots(old), update.slots);
    update.pruned = graph.adjacency().pruned_edges(old).size();
    packed.apply(update);
    if (graph.live().test(old)) packed.set_live(update.node, true);
  }
  std::vector<Node> entries;
  renumber(graph.entries().nodes, entries);
  packed.set_entries(EntryPoints::of(packed, std::move(entries)));
  packed.encode_edges(job);
  return packed;
}

}  // namespace deltaemg
