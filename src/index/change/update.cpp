#include "index/change/update.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <optional>
#include <utility>

#include "base/random.hpp"
#include "base/rounding.hpp"
#include "deltaemg/error.hpp"
#include "index/change/build.hpp"
#include "index/change/relayout.hpp"
#include "index/change/upkeep.hpp"
#include "index/checks.hpp"
#include "index/roles.hpp"

namespace deltaemg {
namespace {

/// The labels, the records, the next id and the roles of columns that come with new rows.
class Naming {
 public:
  Naming(const State& state, std::span<const Id> ids, const Rows& rows)
      : labels_(state.labels.plan(rows.labels.empty() ? std::span<const Id>() : ids, rows.labels)),
        records_(state.records.with(ids, rows)),
        next_id_(state.next_id) {
    if (rows.roles != nullptr)
      roles_ = state.next_id == 0 ? *rows.roles : merged_roles(state.roles, *rows.roles);
    for (const Id id : ids) next_id_ = std::max(next_id_, static_cast<std::uint64_t>(id) + 1);
  }

  void apply(State& state) noexcept {
    state.labels.apply(labels_);
    state.replace(records_);
    state.next_id = next_id_;
    if (roles_) std::swap(state.roles, *roles_);
  }

 private:
  Labels::Change labels_;
  Records records_;
  std::uint64_t next_id_;
  std::optional<ColumnRoles> roles_;
};

std::vector<NodeId> find_present(const State& state, std::span<const Id> ids) {
  std::vector<NodeId> present;
  for (const Id id : ids) {
    if (const auto node = state.nodes_by_id().find(id)) present.push_back({*node, id});
  }
  std::ranges::sort(present);
  present.erase(std::unique(present.begin(), present.end()), present.end());
  return present;
}

/// Moves ids off and onto linked nodes, and calls `also(State&)` in the same step.
template <class Also>
void publish_ids(Writer& writer, const std::vector<NodeId>& removed,
                 const std::vector<NodeId>& added, Also also) {
  const IdTable::Change change = writer.contents().ids.plan(writer.graph().live(), removed, added);
  // A table that must grow does so in a copy, beside the searches.
  const FlatMap& known = writer.state().nodes_by_id();
  std::optional<FlatMap> roomier;
  if (!known.has_room(known.size() + added.size()))
    roomier.emplace(known).reserve(known.size() + added.size());

  UpdateState& pending = writer.update_state();
  writer.publish([&](State& state) {
    Contents& contents = state.contents;
    contents.ids.reserve(change);
    FlatMap& lookup = *state.lookup.peek();
    if (roomier) std::swap(lookup, *roomier);
    for (const NodeId& pair : removed) lookup.erase(pair.id);
    for (const NodeId& pair : added) lookup.assign(pair.id, static_cast<Node>(pair.node));
    for (const auto* pairs : {&removed, &added}) {
      for (const NodeId& pair : *pairs) state.selections.touch(static_cast<Node>(pair.node));
    }
    contents.ids.apply(change);
    for (const auto& [node, id] : change.smallest) {
      if (contents.graph.live().test(node) == (id != kNoId)) continue;
      contents.graph.set_live(static_cast<Node>(node), id != kNoId);
      contents.clusters.forget(static_cast<Node>(node));
      if (pending.tuning.work) pending.tuning.work->forget(static_cast<Node>(node));
      ++pending.changed;
      ++contents.changes;
      contents.clear_certificate();
      if (id != kNoId) state.projection.forget(static_cast<Node>(node), contents.graph);
    }
    state.note_change();
    also(state);
  });
}

/// For more new rows than old ones, building anew takes little longer and gives a better graph.
void add_by_rebuilding(Writer& writer, const RowSource& rows, std::span<const Id> new_ids,
                       Naming& naming, const Job& job) {
  Contents built =
      rebuild(writer.state(), find_present(writer.state(), new_ids), rows, new_ids, job);
  writer.publish([&](State& state) {
    state.replace(built);
    naming.apply(state);
  });
  writer.update_state() = {};
}

void index_stored_vectors(Writer& writer, const Job& job) {
  const Graph& graph = writer.graph();
  UpdateState& known = writer.update_state();
  if (known.copies) return;
  std::vector<Node> linked;
  known.unlinked.clear();
  linked.reserve(graph.linked_count());
  for (Node node = 0; node < graph.size(); ++node)
    (graph.is_linked(node) ? linked : known.unlinked).push_back(node);
  std::ranges::reverse(known.unlinked);
  const std::vector<std::uint64_t> hashes = hash_rows(rows_of(graph, linked), job);
  known.copies.emplace().reserve(linked.size());
  for (std::size_t i = 0; i < linked.size(); ++i) {
    known.copies->find_or_add(
        hashes[i], [](Node) { return false; }, [&] { return linked[i]; });
  }
}

/// Gives each row a node: one that holds its vector already, or a new one. Those that are not live
/// go into `fresh`: a tombstone may have lost the edges that led to it.
std::vector<NodeId> store_new(Writer& writer, const RowSource& rows, std::span<const Id> ids,
                              std::vector<Node>& fresh, const Job& job) {
  const Graph& graph = writer.graph();
  index_stored_vectors(writer, job.part(stage::kFirstPass));
  UpdateState& known = writer.update_state();
  const std::vector<std::uint64_t> hashes = hash_rows(rows, job.part(stage::kFirstPass));
  reserve_nodes(writer, graph.size() + rows.rows - std::min(rows.rows, known.unlinked.size()));

  std::size_t size = graph.size();
  PreparedQuery vector;
  vector.reserve(graph.space());
  std::vector<float> other(rows.dim);
  const auto is_equal = [&](Node node) {
    graph.vectors().read(node, other.data());
    return std::equal(other.begin(), other.end(), vector.given.data());
  };
  const auto make = [&] {
    const Node node = known.unlinked.empty() ? static_cast<Node>(size++) : known.unlinked.back();
    if (!known.unlinked.empty()) known.unlinked.pop_back();
    writer.write_vector(node, vector);
    return node;
  };
  std::vector<NodeId> added;
  for (std::size_t row = 0; row < rows.rows; ++row) {
    if (row % 1024 == 0) job.part(stage::kSecondPass).report(row, rows.rows);
    rows.read(row, vector.given.data());
    const Node node = known.copies->find_or_add(hashes[row], is_equal, make);
    added.push_back({node, ids[row]});
    if (!graph.live().test(node)) fresh.push_back(node);
  }
  std::ranges::sort(fresh);
  fresh.erase(std::unique(fresh.begin(), fresh.end()), fresh.end());
  writer.publish([&](State& state) {
    state.contents.graph.resize(size);
    state.note_change();  // Filters need a bit for each node.
    if (!fresh.empty()) state.contents.clear_certificate();
  });
  return added;
}

void link_new(Writer& writer, std::vector<Node> fresh, const Job& job) {
  const Graph& graph = writer.graph();
  fresh = Random(graph.settings().seed + graph.size(), Stream::order).shuffle(std::move(fresh));
  if (const auto& repair = writer.update_state().repair.work) repair->admit(fresh);
  Linker linker = writer.linker();
  if (!fresh.empty()) linker.connect(job.part(stage::kStart));
  linker.insert(fresh, job.part(stage::kBulk));
  linker.add_shortcuts(fresh, job.part(stage::kFinish));
}

/// New nodes are linked as tombstones, which searches pass through, and get their ids at the end.
void add_in_place(Writer& writer, const RowSource& rows, std::span<const Id> ids, Naming& naming,
                  const Job& job) {
  const Survey incoming =
      survey(rows, writer.graph().space().metric, "vector", job.part(stage::add::kSurvey));
  // Linking breaks a certificate, and a new scale voids the calibration. A failed call keeps both.
  std::optional<Contents> before;
  if (!writer.graph().space().holds(incoming)) {
    before = refit(writer, incoming, job.part(stage::add::kRefit));
    if (writer.contents().changes < kEverything) before.reset();
  } else if (writer.graph().certificate().holds()) {
    before = writer.contents().copy();
  }
  try {
    std::vector<Node> fresh;
    const std::vector<NodeId> added =
        store_new(writer, rows, ids, fresh, job.part(stage::add::kStore));
    link_new(writer, std::move(fresh), job.part(stage::add::kLink));
    publish_ids(writer, find_present(writer.state(), ids), added,
                [&](State& state) { naming.apply(state); });
  } catch (...) {
    if (before) writer.replace(*before);
    writer.update_state() = {};
    throw;
  }
}

/// The square of how far rounding to float32 moves a float64 row.
double rounding_error(const VectorsView& row, std::span<const float> rounded) {
  double error = 0;
  for (std::size_t i = 0; i < row.dim; ++i) {
    double value = 0;
    std::memcpy(
        &value,
        static_cast<const char*>(row.data) + static_cast<std::ptrdiff_t>(i) * row.column_stride,
        sizeof value);
    error += (value - rounded[i]) * (value - rounded[i]);
  }
  return std::isfinite(error) ? error : 0;  // Such a row is refused elsewhere.
}

/// Rows that come a few at a time are too few for `check_rounding`, so they are held against the
/// newest stored ones.
void check_rounding_beside(const Graph& graph, const VectorsView& vectors) {
  constexpr std::size_t kNewest = 64;
  constexpr std::size_t kDisturbed = 10;
  if (vectors.element != Element::float64 || vectors.rows >= kNewest / 2) return;
  std::vector<float> rounded(vectors.dim);
  std::vector<float> stored(vectors.dim);
  std::size_t harmed = 0;
  for (std::size_t row = 0; row < vectors.rows; ++row) {
    vectors.copy_row(row, rounded.data());
    const double reach =
        rounding_error(vectors.slice(row, 1), rounded) / (kHarmfulShare * kHarmfulShare);
    std::size_t near = 0;
    for (auto node = static_cast<Node>(graph.size() - std::min(graph.size(), kNewest));
         node < graph.size(); ++node) {
      if (!graph.live().test(node)) continue;
      graph.vectors().read(node, stored.data());
      if (kernels().squared_distance(rounded.data(), 1, stored.data(), 1, vectors.dim) < reach)
        ++near;
    }
    if (near < kDisturbed || 4 * ++harmed < vectors.rows) continue;
    throw InvalidArgument(
        "the vectors lie so close to the stored ones, for their size, that rounding them to "
        "float32 would "
        "change their neighbours, as with Unix times; subtract one offset from all the vectors and "
        "queries, or convert them to float32 yourself");
  }
}

}  // namespace

void name_rows(State& state, std::span<const Id> ids, const Rows& rows) {
  Naming(state, ids, rows).apply(state);
}

std::vector<Id> add(Writer& writer, const VectorsView& vectors, const Rows& rows, const Job& job) {
  const State& state = writer.state();
  check_shape(vectors, writer.graph().space().dim, "vectors");
  check_rounding(vectors);
  check_rounding_beside(writer.graph(), vectors);
  refuse_guessed_ids(state, rows);
  std::vector<Id> ids = checked_ids(rows, vectors.rows, state.next_id, state.records);
  if (ids.empty()) return ids;
  if (std::max(state.size(), writer.graph().size()) + ids.size() > kMaxVectors) {
    throw InvalidArgument("an index holds at most " + std::to_string(kMaxVectors) + " vectors");
  }
  const Job rest = make_writable(writer, job, ids.size());
  Naming naming(state, ids, rows);
  // Rows that are nearly the whole index are nearly all of its calibration's sample too.
  const bool is_sampled = ids.size() >= 8 * state.size();
  if (ids.size() >= state.size()) {
    add_by_rebuilding(writer, RowSource::of(vectors), ids, naming, rest);
  } else {
    add_in_place(writer, RowSource::of(vectors), ids, naming, rest.part(stage::add::kInPlace));
  }
  settle(writer);
  keep_up(writer, is_sampled ? std::span<const Id>() : ids, rest.part(stage::add::kUpkeep));
  return ids;
}

std::size_t remove(Writer& writer, std::span<const Id> ids, const Job& job) {
  std::ranges::for_each(ids, check_id);
  const Job rest = make_writable(writer, job);
  const std::vector<NodeId> present = find_present(writer.state(), ids);
  if (present.empty()) return 0;
  Labels::Change unnamed = writer.state().labels.plan(ids, {});
  std::vector<Id> distinct(present.size());
  std::ranges::transform(present, distinct.begin(), &NodeId::id);
  Records records = writer.state().records.without(distinct);
  rest.part(stage::kRemoving).report(0);
  publish_ids(writer, present, {}, [&](State& state) {
    state.labels.apply(unnamed);
    state.replace(records);
  });
  std::ranges::sort(distinct);
  for (std::vector<Id>* listed : {&writer.new_rows().untried, &writer.new_rows().hard})
    std::erase_if(*listed, [&](Id id) { return std::ranges::binary_search(distinct, id); });
  keep_up(writer, {}, rest);
  return present.size();
}

}  // namespace deltaemg
