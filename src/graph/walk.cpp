#include "graph/walk.hpp"

#include <algorithm>
#include <cassert>

namespace deltaemg {

void Walk::run(const Graph& graph, const WalkOptions& options) {
  for (start(graph, options); !done_;) step();
}

/// One round of Algorithm 3's loop. The paper keeps a list of l + 1 candidates and raises l until
/// the l-th is α times as far as the k-th. This keeps every candidate within that limit instead.
template <class Expander>
void Walk::advance(Expander& expander, Node upcoming) {
  // u ← the nearest candidate that is not yet expanded.
  if (const std::optional<Neighbor> u = expander.take_nearest(state_, upcoming)) {
    state_.results.note_expansion(*u);
    ++state_.stats.expanded;
    // Every neighbour of u that is not yet visited becomes a candidate.
    expander.expand(state_, *u);
  }
  expander.end_step(state_);
  look_ahead(expander);
}

/// The loop's condition: it goes on while d(q, u) < α · d(q, C[k]) for the nearest candidate u.
template <class Expander>
void Walk::look_ahead(Expander& expander) {
  const WalkResults& results = state_.results;
  // A walk that has run dry with too few results goes on from the root, which reaches every node.
  if (expander.nearest().square == kInfinity && results.limit() == kInfinity) {
    expander.add(state_, state_.graph->entries().root());
  }
  next_ = expander.nearest();
  const float alpha_times_kth = results.limit();
  const StopCondition& stop = results.stop();
  const std::size_t allowed =
      alpha_times_kth < kInfinity ? stop.budget : std::min(stop.patience, stop.budget);
  done_ = !(next_.square < alpha_times_kth) || state_.stats.expanded >= allowed;
}

[[gnu::flatten]] void Walk::step(Node upcoming) {
  assert(!done_);
  estimates_ ? advance(rabitq_, upcoming) : advance(sq8_, upcoming);
}

void Walk::start(const Graph& graph, const WalkOptions& options,
                 std::span<const std::byte* const> prefetch_queue) {
  state_.graph = &graph;
  state_.kernels = &kernels();
  state_.stats = {};
  state_.visited.reset(graph.size());
  state_.visited.insert(options.hidden, graph.adjacency());
  state_.results.reset(options, graph.points().likely_margin(state_.query));
  estimates_ = options.expansion != Expansion::sq8;
  next_ = {kInfinity, 0};
  done_ = graph.entries().nodes.empty();
  if (done_) return;

  const PreparedQuery& query = state_.query;
  graph.points().rotates() && graph.quantizer().rotation().dim() == graph.rotation().dim()
      ? graph.quantizer().prepare_rotated(query.rotated.data(), query.squared_length, state_.table)
      : graph.quantizer().prepare(query.point.data(), state_.table);
  const auto seeds = options.clusters != nullptr
                         ? seeds_.among_clusters(state_, *options.clusters, prefetch_queue)
                         : seeds_.among_entries(state_, !options.hidden.empty(), prefetch_queue);
  if (estimates_) {
    rabitq_.start(state_, seeds, options.expansion == Expansion::probing);
    look_ahead(rabitq_);
  } else {
    sq8_.start(state_, seeds);
    look_ahead(sq8_);
  }
}

}  // namespace deltaemg
