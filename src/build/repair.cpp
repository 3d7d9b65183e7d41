#include "build/repair.hpp"

#include <numeric>
#include <utility>
#include <vector>

namespace deltaemg {
namespace {

constexpr std::size_t kFewestSwept = 64;
/// Each inspection codes the centroids anew, so it takes more nodes at once.
constexpr std::size_t kFewestInspected = 2048;

}  // namespace

Repair::Repair(Graph& graph, SpanningTree& tree, ReadWriteLock& readers, Reach reach, Hooks hooks)
    : graph_(graph),
      staying_(graph.live().copy(graph.live().capacity())),
      bereft_(graph.size()),
      linker_(Linker::for_update(graph, tree, readers, &staying_)) {
  // From here on, the entries and the tree do without the tombstones.
  linker_.renew_entries();
  tree.forget();
  const auto all = [this] { return graph_.size(); };
  steps_.add(0.72, all, kFewestSwept, [this](std::size_t begin, std::size_t end, const Job& job) {
    linker_.connect(job);
    linker_.mend(static_cast<Node>(begin), static_cast<Node>(end), job);
  });
  steps_.add(0.75, all, kFewestInspected,
             [this, inspect = std::move(hooks.inspect)](std::size_t begin, std::size_t end,
                                                        const Job& job) {
               const std::vector<Node> nodes = leaving(begin, end);
               if (nodes.empty()) return;
               for (const Node node : nodes) {
                 for (const Node target : graph_.slots(node)) {
                   if (target < bereft_.capacity()) bereft_.set(target);
                 }
               }
               inspect(nodes, staying_, job);
             });
  steps_.add(0.76, [this, release = std::move(hooks.release)](const Job& /*job*/) {
    release(linker_.unlink_the_rest());
  });
  steps_.add(
      1, all, kFewestSwept, [this, reach](std::size_t begin, std::size_t end, const Job& job) {
        std::vector<Node> nodes(end - begin);
        std::iota(nodes.begin(), nodes.end(), static_cast<Node>(begin));
        std::erase_if(nodes, [&](Node node) {
          return !graph_.live().test(node) ||
                 (reach == Reach::nearby && !(node < bereft_.capacity() && bereft_.test(node)));
        });
        linker_.connect(job);
        linker_.add_shortcuts(nodes, job);
      });
}

std::vector<Node> Repair::leaving(std::size_t begin, std::size_t end) const {
  std::vector<Node> nodes;
  for (auto node = static_cast<Node>(begin); node < end; ++node) {
    if (graph_.is_linked(node) && !staying_.test(node)) nodes.push_back(node);
  }
  return nodes;
}

void Repair::admit(std::span<const Node> nodes) {
  if (staying_.capacity() < graph_.size()) staying_ = staying_.copy(graph_.live().capacity());
  for (const Node node : nodes) staying_.set(node);
}

}  // namespace deltaemg
