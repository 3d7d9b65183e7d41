// The one search loop: Algorithms 1, 3 and 5, for queries, construction and calibration alike.
//
// It expands candidates nearest first until the nearest lies beyond a limit, which only ever falls.
// The order does not depend on the limit, so a lighter search is a prefix of a heavier one.
// Calibration and the audit rest on that.
//
// The loop knows no codes and no memory. That is left to an *expander*, which holds the candidates,
// finds the distances of a node's neighbours, and prefetches. Sq8Expander shows the calls that one
// has. The loop is a template over it, so the seam costs nothing.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "graph/rabitq_expander.hpp"
#include "graph/seeds.hpp"
#include "graph/sq8_expander.hpp"

namespace deltaemg {

/// The expansion that a graph's kind is made for.
inline Expansion usual_expansion(const Graph& graph) {
  return graph.edge_codes() != nullptr ? Expansion::eager : Expansion::sq8;
}

class Walk {
 public:
  /// Prepare it before `start`.
  [[nodiscard]] PreparedQuery& query() { return state_.query; }
  [[nodiscard]] const PreparedQuery& query() const { return state_.query; }

  /// Seeds says what becomes of the `prefetch_queue`.
  void start(const Graph& graph, const WalkOptions& options,
             std::span<const std::byte* const> prefetch_queue = {});
  [[nodiscard]] bool done() const { return done_; }
  /// Visits one node, and meanwhile fetches the block of `upcoming`: the next node of a walk that
  /// takes turns with this one. Without that, it fetches its own best guess.
  void step(Node upcoming = kNoNode);
  void run(const Graph& graph, const WalkOptions& options);

  /// The nearest candidate, which the next step will most likely visit.
  [[nodiscard]] const Neighbor& next() const { return next_; }
  /// Of a walk that is done: whether it ran out of budget or patience.
  [[nodiscard]] bool gave_up() const { return next_.square < state_.results.limit(); }
  /// Eligible nodes that were near when they were measured, in that order. The k nearest that the
  /// walk has met are among them.
  [[nodiscard]] std::span<const Neighbor> found() const { return state_.results.found(); }
  [[nodiscard]] std::span<const Neighbor> expanded() const { return state_.results.expanded(); }
  /// The k-th smallest squared distance; infinite until k nodes are found.
  [[nodiscard]] float kth() const { return state_.results.kth(); }
  [[nodiscard]] const Stats& stats() const { return state_.stats; }

 private:
  template <class Expander>
  void advance(Expander& expander, Node upcoming);
  template <class Expander>
  void look_ahead(Expander& expander);

  WalkState state_;
  Neighbor next_{kInfinity, 0};
  bool done_ = true;
  bool estimates_ = false;
  RabitqExpander rabitq_;
  Sq8Expander sq8_;
  Seeds seeds_;
};

}  // namespace deltaemg
