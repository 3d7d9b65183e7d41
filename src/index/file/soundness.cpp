#include "index/file/soundness.hpp"

#include <algorithm>
#include <cmath>

#include "accuracy/calibrate.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg {
namespace {

void check_space(const Space& space) {
  const bool scale_fits =
      space.lossless() ? space.scale == 1 : space.scale >= 0x1p-200 && space.scale <= 0x1p200;
  require(scale_fits && (!space.by_angle() || space.scale <= 0x1p50) && space.radius >= 0 &&
              space.radius * space.scale <= 0x1p50,
          "its scale is impossible");
  for (const float value : space.centre) {
    require(std::abs(value) * space.scale <= 0x1p50, "its centre is impossible");
  }
}

void check_edges(const Graph& graph, Node node) {
  const std::span<const Node> slots = graph.slots(node);
  const std::size_t pruned = graph.adjacency().nodes().pruned_counts[node];
  require(pruned <= slots.size(), "a node has too many edges");
  for (std::size_t i = 0; i < slots.size(); ++i) {
    const Node target = slots[i];
    require(target < graph.size() && graph.is_linked(target), "an edge leads nowhere");
    const bool is_sound =
        target == node ? i >= pruned : std::count(slots.begin(), slots.end(), target) == 1;
    require(is_sound, "an edge is repeated or leads to its own node");
  }
  for (const Node target : graph.certificate().edges(node)) {
    require(target < graph.size() && graph.is_linked(target), "an added edge leads nowhere");
  }
}

void check_counts(const Graph& graph) {
  std::size_t linked = 0;
  std::size_t live = 0;
  for (Node node = 0; node < graph.size(); ++node) linked += graph.is_linked(node) ? 1 : 0;
  graph.live().for_each(graph.live().capacity(), [&](Node node) {
    require(node < graph.size() && graph.is_linked(node), "a live node is not in the graph");
    ++live;
  });
  require(linked == graph.linked_count() && live == graph.live_count(), "it miscounts its nodes");
  for (const Node entry : graph.entries().nodes) {
    require(graph.is_linked(entry), "an entry point is not in the graph");
  }
  const std::span<const std::uint64_t> offsets = graph.certificate().offsets.span();
  require(std::ranges::is_sorted(offsets) &&
              (offsets.empty() ? 0 : offsets.back()) == graph.certificate().targets.size(),
          "its added edges are out of order");
}

void check_calibration(const Calibration& calibration) {
  const std::size_t profiles = calibration.profiles.size();
  const std::size_t rungs = calibration.hardness.size();
  bool is_sound = profiles == 0 || profiles == rungs;
  for (const auto* rows : {&calibration.rows, &calibration.cluster_rows, &calibration.sparing_rows,
                           &calibration.combined_rows, &calibration.radius_rows}) {
    is_sound &=
        rows->empty() ||
        rows->size() == (rows == &calibration.radius_rows ? rungs + 1 : calibration.rows.size());
    for (const Calibration::Row& row : *rows) {
      for (const auto& [threshold, decay, cost] : row)
        is_sound &= threshold > 0 && decay >= 0 && decay < kInfinity && cost >= 0;
    }
  }
  is_sound &= rungs == 0 || (rungs >= kRungs.size() && rungs <= kRungs.size() + kWideRungs.size());
  for (const Hardness& hardness : calibration.hardness) {
    for (const Ramp& ramp : hardness.ramps)
      is_sound &= ramp.from <= ramp.to && ramp.most() >= 1 && ramp.most() < kInfinity;
  }
  require(is_sound, "its calibration is impossible");
}

void check_clusters(const Clusters& clusters, const Graph& graph) {
  require(clusters.batches.empty() == clusters.empty() && clusters.slots.size() <= graph.size(),
          "its clusters have the wrong size");
}

/// Each node that the clusters cover stands in exactly one slot, so that no scan finds it twice.
void check_members(const Clusters& clusters, const Graph& graph) {
  std::size_t covered = 0;
  for (std::size_t slot = 0; slot < clusters.members.size(); ++slot) {
    if ((clusters.batches[slot / kBatch].filled >> slot % kBatch & 1) == 0) continue;
    const Node node = clusters.members[slot];
    require(clusters.covers(node) && clusters.slots[node] == slot && graph.live().test(node),
            "a cluster has a wrong member");
    ++covered;
  }
  require(covered == clusters.covered_count, "a node is missing from its cluster");
}

void check_ids(const State& state) {
  const Graph& graph = state.contents.graph;
  const IdTable& table = state.contents.ids;
  for (const NodeId& other : table.others) {
    require(graph.live().test(other.node) && other.id > table.smallest[other.node],
            "a copy has no original");
  }
  std::vector<Id> ids;
  ids.reserve(state.size());
  graph.live().for_each(graph.size(), [&](Node node) { ids.push_back(table.smallest[node]); });
  for (const NodeId& other : table.others) ids.push_back(other.id);
  std::ranges::sort(ids);
  require(
      ids.empty() || (ids.front() >= 0 && static_cast<std::uint64_t>(ids.back()) < state.next_id),
      "an id is out of range");
  require(std::ranges::adjacent_find(ids) == ids.end(), "an id stands twice");
  state.records.check(ids);
}

}  // namespace

void require(bool holds, const char* otherwise) {
  if (!holds) throw InvalidArgument(otherwise);
}

void check_frame(const State& state) {
  const Graph& graph = state.contents.graph;
  check_space(graph.space());
  const std::vector<Node>& entries = graph.entries().nodes;
  require(entries.size() % kBatch == 0 && entries.empty() == (graph.linked_count() == 0) &&
              std::ranges::all_of(entries, [&](Node node) { return node < graph.size(); }),
          "its entry points are impossible");
  const std::vector<NodeId>& others = state.contents.ids.others;
  require(std::ranges::is_sorted(others) && (others.empty() || others.back().node < graph.size()),
          "its ids of copies are out of order");
  check_calibration(state.contents.calibration);
  check_clusters(state.contents.clusters, graph);
  require(state.new_rows.hard.size() <= kMostCalibrationQueries, "it has too many hard ids");
  const std::size_t dim = graph.space().dim;
  require(state.user_queries.size() % dim == 0 &&
              state.user_queries.size() / dim <= kMostCalibrationQueries,
          "its calibration queries have the wrong size");
}

void check_nodes(const State& state, const Job& job) {
  const Graph& graph = state.contents.graph;
  const Space& space = graph.space();
  job.begin(stage::kVerifying, graph.size());
  check_counts(graph);
  check_members(state.contents.clusters, graph);
  job.for_ranges(graph.size(), 1024, [&](std::size_t begin, std::size_t end) {
    PreparedQuery scratch;
    for (auto node = static_cast<Node>(begin); node < end; ++node) {
      if (!graph.is_linked(node)) continue;
      require(graph.points().is_sound(node, scratch), "a vector is impossible, or unlike its code");
      check_edges(graph, node);
    }
  });
  check_ids(state);
  const VectorsView queries(state.user_queries.data(), state.user_queries.size() / space.dim,
                            space.dim);
  survey(RowSource::of(queries), space.metric, "calibration query", job);
}

}  // namespace deltaemg
