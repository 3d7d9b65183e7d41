#include "index/shared_state.hpp"

#include <algorithm>
#include <functional>

#include "index/change/build.hpp"
#include "index/change/remnants.hpp"

namespace deltaemg {

std::unique_ptr<Repair> Writer::new_repair(Repair::Reach reach) {
  State& state = unlocked();
  Graph& graph = state.contents.graph;
  UpdateState& known = update_state();
  const auto inspect = [&state, &graph, &known](std::span<const Node> leaving,
                                                const Bitmap& staying, const Job& job) {
    // No search reads these marks.
    Contents& contents = state.contents;
    mark_remnants(graph, contents.ids, leaving, staying, contents.remnants, contents.clusters, job);
    contents.remnants.centre |= contents.fitted_nodes < kFewestInCentre;
    known.erased_while_tuning |= known.tuning.work != nullptr;
  };
  const auto release = [&graph, &known](std::span<const Node> freed) {
    if (known.copies) {
      const std::vector<Node> nodes(freed.begin(), freed.end());
      const std::vector<std::uint64_t> hashes = hash_rows(rows_of(graph, nodes), Job(1));
      for (std::size_t i = 0; i < nodes.size(); ++i) known.copies->forget(hashes[i], nodes[i]);
      known.unlinked.insert(known.unlinked.end(), nodes.begin(), nodes.end());
      std::ranges::sort(known.unlinked, std::greater());
    }
    for (const Node node : freed) graph.erase(node);
  };
  return std::make_unique<Repair>(graph, known.tree, shared_.readers_, reach,
                                  Repair::Hooks{inspect, release});
}

}  // namespace deltaemg
