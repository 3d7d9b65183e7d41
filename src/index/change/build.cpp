#include "index/change/build.hpp"

#include <algorithm>
#include <utility>

#include "accuracy/calibrate.hpp"
#include "base/platform.hpp"
#include "base/random.hpp"
#include "build/certify.hpp"
#include "build/construct.hpp"
#include "build/reorder.hpp"
#include "deltaemg/error.hpp"
#include "index/change/copy_finder.hpp"
#include "index/change/tuning.hpp"
#include "index/checks.hpp"

namespace deltaemg {
namespace {

struct Distinct {
  std::vector<std::uint32_t> rows;  ///< The first row of each distinct vector.
  IdTable ids;
};

Distinct merge_copies(const RowSource& rows, std::span<const Id> ids, const Job& job) {
  const std::vector<std::uint64_t> hashes = hash_rows(rows, job);
  Distinct distinct{{}, {ChunkedVector<Id>(rows.rows), {}}};
  CopyFinder finder;
  finder.reserve(rows.rows);
  distinct.rows.reserve(rows.rows);
  std::vector<float> mine(rows.dim);
  std::vector<float> theirs(rows.dim);
  for (std::size_t row = 0; row < rows.rows; ++row) {
    if (row % 4096 == 0) job.count();
    const auto fresh = static_cast<Node>(distinct.rows.size());
    const auto is_equal = [&](Node node) {
      rows.read(row, mine.data());
      rows.read(distinct.rows[node], theirs.data());
      return mine == theirs;
    };
    const Node node = finder.find_or_add(hashes[row], is_equal, [&] { return fresh; });
    Id& smallest = distinct.ids.smallest[node];
    if (node == fresh) {
      distinct.rows.push_back(static_cast<std::uint32_t>(row));
      smallest = ids[row];
    } else {
      distinct.ids.others.push_back({node, std::max(smallest, ids[row])});
      smallest = std::min(smallest, ids[row]);
    }
  }
  std::ranges::sort(distinct.ids.others);
  return distinct;
}

/// A graph, with each node's row, and the nodes that did not shape it and so may calibrate it.
struct Linked {
  Graph graph;
  std::vector<Node> order;
  std::vector<Node> sample;
};

/// In a small set, holding all of the sample out would leave too little to build on.
std::span<const Node> held_out(std::span<const Node> sample, std::size_t nodes) {
  return sample.first(std::min(sample.size(), nodes / 8));
}

void renumber(std::vector<Node>& nodes, std::span<const Node> order) {
  const std::vector<Node> places = invert(order, order.size());
  for (Node& node : nodes) node = places[node];
}

/// A budget keeps room for a calibration, which is enough for a build that is too small for one.
bool fits_in_memory(const Settings& settings, const Space& space, std::size_t nodes,
                    const Job& job) {
  return nodes < kFewestCalibrationQueries ||
         nodes * building_bytes_per_node(settings, space) +
                 kFewestCalibrationQueries * kBytesPerCalibrationQuery <=
             job.memory();
}

/// With a `spill`, the graph lies in files there.
Linked link(const BuildTask& task, const Space& space, const RowSource& rows, const Spill& spill,
            const Job& job) {
  // Edges are chosen by SQ8 codes, which are finer than the compact kind's own. In a file, the
  // edges' codes would only lengthen the reads.
  Settings linking = task.settings;
  if (linking.kind == Kind::compact || (spill && linking.kind == Kind::quantized))
    linking.kind = Kind::graph;
  const BlockLayout layout(linking, space);
  if (!spill) {
    require_memory(rows.rows * (layout.stride + layout.vector_bytes + space.padded_dim()),
                   "this build",
                   "build within a budget, by Index.build_file(..., memory=...) or `deltaemg build "
                   "--memory`, and choose kind=\"compact\" for the smallest index");
  }
  job.begin(stage::kStoring, rows.rows);
  Linked linked{store_rows(linking, space, rows, job, {spill, spill}),
                {},
                calibration_sample(first_nodes(rows.rows), linking.seed)};
  if (task.construction == Construction::exact) {
    construct_exact(linked.graph, linking.delta, job);
    linked.order = first_nodes(rows.rows);
  } else {
    linked.order = construct(linked.graph, held_out(linked.sample, rows.rows), job);
    renumber(linked.sample, linked.order);
  }
  if (linking.kind != task.settings.kind) {
    job.begin(stage::kEncoding, 2 * rows.rows);
    Graph coded =
        repack(linked.graph, task.settings, space, first_nodes(rows.rows), {spill, spill}, job);
    coded.set_certificate(linked.graph.certificate().copy());
    linked.graph = std::move(coded);
  }
  return linked;
}

}  // namespace

RowSource rows_of(const Graph& graph, const std::vector<Node>& nodes) {
  return graph.vectors().source(graph.size()).select(nodes);
}

Buffer<float> sample_of(const VectorsView& queries, std::size_t dim, Metric metric,
                        std::uint64_t seed, const Job& job) {
  check_shape(queries, dim, "queries");
  if (queries.rows == 0) throw InvalidArgument("calibration needs at least one query");
  job.begin(stage::kChecking, queries.rows);
  survey(RowSource::of(queries), metric, "query", job);
  const std::vector<Node> rows =
      Random(seed, Stream::sample).sample(first_nodes(queries.rows), kMostCalibrationQueries);
  Buffer<float> sample(rows.size() * dim);
  for (std::size_t i = 0; i < rows.size(); ++i) queries.copy_row(rows[i], &sample[i * dim]);
  return sample;
}

Contents build_contents(const BuildTask& task, const RowSource& rows, std::span<const Id> ids,
                        const Job& job) {
  job.begin(stage::kChecking, 2 * rows.rows);
  const Survey found = survey(rows, task.metric, "vector", job);
  Distinct distinct = merge_copies(rows, ids, job);
  const RowSource nodes = rows.select(distinct.rows);
  const Space space = Space::fit(task.metric, found, nodes);
  const bool spills = task.spill && !fits_in_memory(task.settings, space, nodes.rows, job);
  auto [graph, order, sample] = link(task, space, nodes, spills ? task.spill : Spill(), job);

  Contents contents{std::move(graph), distinct.ids.reordered(order)};
  distinct = {};
  order = std::vector<Node>();
  const Job calibrating = job.within(
      job.memory() - std::min(job.memory(), spills ? 0 : contents.graph.bytes()), job.threads());
  {
    Tuning tuning(contents, {task.user_queries, sample, contents.nodes_of(task.hard_ids)},
                  spills ? task.spill : Spill(), calibrating);
    tuning.advance(1, calibrating);
    tuning.apply(contents);
  }
  contents.fitted_nodes = contents.graph.size();
  return contents;
}

Contents rebuild(const State& state, std::span<const NodeId> dropped, const RowSource& rows,
                 std::span<const Id> new_ids, const Job& job) {
  const Graph& graph = state.contents.graph;
  std::vector<Node> kept;
  std::vector<Id> ids(new_ids.begin(), new_ids.end());
  for (const NodeId& pair : state.contents.ids.all(graph.live(), graph.size())) {
    if (std::ranges::binary_search(dropped, pair)) continue;
    kept.push_back(static_cast<Node>(pair.node));
    ids.push_back(pair.id);
  }
  const RowSource both{ids.size(), graph.space().dim, [&](std::size_t row, float* out) {
                         row < rows.rows ? rows.read(row, out)
                                         : graph.vectors().read(kept[row - rows.rows], out);
                       }};
  const BuildTask task{.settings = graph.settings(),
                       .metric = graph.space().metric,
                       .user_queries = state.user_queries.span(),
                       .hard_ids = state.new_rows.hard,
                       .spill = state.spill()};
  return build_contents(task, both, ids, job);
}

}  // namespace deltaemg
