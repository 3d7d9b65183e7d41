// Takes the tombstones that there are now out of the graph, at once or in steps between which the
// index changes. One sweep mends the edges that lead to them. A second gives shortcuts to the nodes
// that short searches no longer find.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "base/steps.hpp"
#include "build/linker.hpp"

namespace deltaemg {

class Repair {
 public:
  /// The nodes that the second sweep searches for.
  enum class Reach : std::uint8_t {
    all,
    nearby,  ///< Those that have lost an edge from a tombstone, so that a few cost little.
  };
  struct Hooks {
    /// Gets the tombstones, some at a time, once no staying node leads to them.
    std::function<void(std::span<const Node>, const Bitmap& staying, const Job&)> inspect;
    /// Gets them all once they are unlinked.
    std::function<void(std::span<const Node>)> release;
  };

  /// All must outlive it.
  Repair(Graph& graph, SpanningTree& tree, ReadWriteLock& readers, Reach reach, Hooks hooks);
  Repair(const Repair&) = delete;
  Repair& operator=(const Repair&) = delete;

  /// As Steps::advance.
  bool advance(double until, const Job& job) { return steps_.advance(until, job); }

  /// The nodes to which new edges may lead meanwhile.
  [[nodiscard]] const Bitmap& staying() const { return staying_; }
  /// Those nodes are about to be linked, or linked anew.
  void admit(std::span<const Node> nodes);

 private:
  /// The linked nodes in that range that do not stay.
  [[nodiscard]] std::vector<Node> leaving(std::size_t begin, std::size_t end) const;

  const Graph& graph_;
  Bitmap staying_;
  Bitmap bereft_;  ///< The targets of the tombstones' edges.
  Linker linker_;
  Steps steps_{stage::kRepairing};
};

}  // namespace deltaemg
