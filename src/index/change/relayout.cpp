#include "index/change/relayout.hpp"

#include <utility>

#include "base/platform.hpp"
#include "build/reorder.hpp"
#include "deltaemg/error.hpp"
#include "index/change/build.hpp"
#include "index/file/soundness.hpp"

namespace deltaemg {
namespace {

/// For contents whose nodes keep their numbers, so that all that is known of them stays true.
void move_to(Writer& writer, Contents moved) {
  writer.publish([&](State& state) {
    std::swap(state.contents, moved);
    state.note_change();
  });
}

void move_arrays(Writer& writer, const Residence& residence) {
  const Contents& contents = writer.contents();
  const auto place = [&](bool in_memory) { return in_memory ? Spill() : writer.state().spill(); };
  const Graph& graph = contents.graph;
  const ChunkedArray& codes = contents.clusters.codes;
  const bool moves_codes = codes.capacity() > 0 && codes.in_memory() != residence.member_codes;
  const bool moves_vectors =
      graph.layout().vector_bytes > 0 && graph.vector_rows().in_memory() != residence.vectors;
  if (moves_codes || moves_vectors || graph.blocks().in_memory() != residence.blocks) {
    Contents moved = contents.with(
        graph.moved_to({place(residence.blocks), place(residence.vectors)}),
        {ChunkedVector<Id>(contents.ids.smallest.rows().field(0)), contents.ids.others});
    if (moves_codes)
      moved.clusters.codes =
          codes.copy(contents.clusters.batches.size(), place(residence.member_codes));
    move_to(writer, std::move(moved));
    writer.publish([](State& state) { state.projection.clear(); });
    release_free_memory();
  }
  // Searches go on beside changes, whose room they cannot count on.
  writer.publish([&](State& state) {
    state.residence = residence;
    state.residence.spare = state.budget->bytes == kUnlimited ? kUnlimited : 0;
  });
}

void leave_mapping(Writer& writer, const Job& job) {
  writer.state().verify_mapping(job.uncounted());
  Buffer<float> queries = writer.state().user_queries.copy();
  Records records = writer.state().records.owned();
  move_to(writer, writer.contents().copy());
  std::function<void(const Job&)> mapping;
  writer.publish([&](State& state) {
    std::swap(state.user_queries, queries);
    state.replace(records);
    std::swap(state.verify_mapping, mapping);
  });
}

}  // namespace

Job make_writable(Writer& writer, const Job& job, std::size_t new_rows) {
  const State& state = writer.state();
  if (state.verify_mapping) leave_mapping(writer, job);
  if (!state.budget) return job;

  Footprint footprint = Footprint::of(state);
  footprint.nodes += new_rows;
  footprint.blocks += new_rows * writer.graph().layout().stride;
  footprint.vectors += new_rows * writer.graph().layout().vector_bytes;
  Residence residence = state.budget->plan(footprint, Budget::Use::change);
  // What an earlier change has moved out stays out, so that no array moves to and fro.
  residence.member_codes &= state.residence.member_codes;
  residence.blocks &= state.residence.blocks;
  residence.vectors &= state.residence.vectors;
  move_arrays(writer, residence);
  if (state.nodes_unchecked) {
    try {
      check_nodes(state, residence.bound(job).uncounted());
    } catch (const InvalidArgument& error) {
      throw FormatError(std::string("the index's file is damaged: ") + error.what());
    }
    writer.publish([](State& checked) { checked.nodes_unchecked = false; });
  }
  return residence.bound(job);
}

void settle(Writer& writer) try {
  const State& state = writer.state();
  if (state.budget)
    move_arrays(writer, state.budget->plan(Footprint::of(state), Budget::Use::change));
} catch (const Error&) {  // NOLINT(bugprone-empty-catch): the index is whole where it lies.
} catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
}

void reserve_nodes(Writer& writer, std::size_t count) {
  const Contents& contents = writer.contents();
  const std::size_t size = contents.graph.size();
  if (count <= contents.graph.capacity() && count <= contents.ids.smallest.rows().capacity())
    return;
  move_to(writer, contents.with(contents.graph.grown(count),
                                {ChunkedVector<Id>(contents.ids.smallest.rows().grown(size, count)),
                                 contents.ids.others}));
}

Contents refit(Writer& writer, Survey incoming, const Job& job) {
  const Graph& graph = writer.graph();
  const Space& before = graph.space();
  job.begin(stage::kRearranging, 3 * graph.size());
  const std::vector<Node> order = neighborly_order(graph);
  const RowSource rows = rows_of(graph, order);
  incoming.merge(survey(rows, before.metric, "vector", job));
  const Space after = Space::fit(before.metric, incoming, rows);
  Contents packed =
      writer.contents().with(repack(graph, graph.settings(), after, order,
                                    {writer.state().spill(), writer.state().spill()}, job),
                             writer.contents().ids.reordered(order));
  // The thresholds were fitted to the certificate's edges, to the clusters, to the codebook, and
  // to the old scale.
  if (!std::exchange(packed.clusters, {}).empty() || graph.certificate().holds() ||
      graph.codebook().bits > 0 || after.radius != before.radius || after.scale != before.scale) {
    packed.void_calibration();
  } else if (after.centre != before.centre) {
    packed.calibration.profiles.clear();  // They hold distances to the old one.
  }
  packed.remnants = {};
  writer.replace(packed);
  return packed;
}

}  // namespace deltaemg
