#include "index/change/apply.hpp"

#include <algorithm>
#include <optional>
#include <utility>

#include "base/random.hpp"
#include "index/change/build.hpp"
#include "index/change/relayout.hpp"
#include "index/change/upkeep.hpp"

namespace deltaemg {
namespace {

/// The stored rows that the change removes or replaces, ascending.
std::vector<NodeId> leaving(const State& state, const Change& change) {
  std::vector<NodeId> pairs;
  const auto note = [&](Id id) {
    if (const auto node = state.nodes_by_id().find(id)) pairs.push_back({*node, id});
  };
  std::ranges::for_each(change.removed, note);
  if (change.vectors) std::ranges::for_each(change.ids, note);
  std::ranges::sort(pairs);
  pairs.erase(std::unique(pairs.begin(), pairs.end()), pairs.end());
  return pairs;
}

/// Step 4. The `added` ids go onto linked nodes.
void publish(Writer& writer, const Change& change, const std::vector<NodeId>& added, Names& names) {
  const std::vector<NodeId> removed = leaving(writer.state(), change);
  const IdTable::Moves moves = writer.contents().ids.plan(writer.graph().live(), removed, added);
  // A table that must grow does so in a copy, beside the searches.
  const FlatMap& known = writer.state().nodes_by_id();
  std::optional<FlatMap> roomier;
  if (!known.has_room(known.size() + added.size()))
    roomier.emplace(known).reserve(known.size() + added.size());

  UpdateState& pending = writer.update_state();
  writer.publish([&](State& state) {
    Contents& contents = state.contents;
    contents.ids.reserve(moves);
    FlatMap& lookup = *state.lookup.peek();
    if (roomier) std::swap(lookup, *roomier);
    for (const NodeId& pair : removed) lookup.erase(pair.id);
    for (const NodeId& pair : added) lookup.assign(pair.id, static_cast<Node>(pair.node));
    for (const auto* pairs : {&removed, &added}) {
      for (const NodeId& pair : *pairs) state.selections.touch(static_cast<Node>(pair.node));
    }
    for (std::size_t i = 0; !change.vectors && i < change.ids.size(); ++i)
      state.selections.touch(*lookup.find(change.ids[i]));
    contents.ids.apply(moves);
    for (const auto& [node, id] : moves.smallest) {
      if (contents.graph.live().test(node) == (id != kNoId)) continue;
      contents.graph.set_live(static_cast<Node>(node), id != kNoId);
      contents.clusters.forget(static_cast<Node>(node));
      if (pending.tuning.work) pending.tuning.work->forget(static_cast<Node>(node));
      ++pending.changed;
      ++contents.changes;
      contents.clear_certificate();
      if (id != kNoId) state.projection.forget(static_cast<Node>(node), contents.graph);
    }
    names.put_into(state);
  });
}

/// For more new rows than old ones, building anew takes little longer and gives a better graph.
void add_by_rebuilding(Writer& writer, const Change& change, Names& names, const Job& job) {
  Contents built = rebuild(writer.state(), leaving(writer.state(), change),
                           RowSource::of(*change.vectors), change.ids, job);
  writer.publish([&](State& state) {
    state.replace(built);
    names.put_into(state);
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
  job.begin(stage::kStoring, rows.rows);
  index_stored_vectors(writer, job.uncounted());
  UpdateState& known = writer.update_state();
  const std::vector<std::uint64_t> hashes = hash_rows(rows, job);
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
    if (row % 1024 == 0) job.count();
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
  job.begin(stage::kLinking, 2 * fresh.size());
  Linker linker = writer.linker();
  if (!fresh.empty()) linker.connect(job);
  linker.insert(fresh, job);
  linker.add_shortcuts(fresh, job);
}

void add_in_place(Writer& writer, const Change& change, const Survey& incoming, Names& names,
                  const Job& job) {
  // Linking breaks a certificate, and a new scale voids the calibration. A failed call keeps both.
  std::optional<Contents> before;
  if (!writer.graph().space().holds(incoming)) {
    before = refit(writer, incoming, job);
    if (writer.contents().changes < kEverything) before.reset();
  } else if (writer.graph().certificate().holds()) {
    before = writer.contents().copy();
  }
  try {
    std::vector<Node> fresh;
    const std::vector<NodeId> added =
        store_new(writer, RowSource::of(*change.vectors), change.ids, fresh, job);
    link_new(writer, std::move(fresh), job);
    publish(writer, change, added, names);
  } catch (...) {
    if (before) writer.replace(*before);
    writer.update_state() = {};
    throw;
  }
}

}  // namespace

void apply(Writer& writer, const Change& change, const Job& whole) {
  const State& state = writer.state();
  const std::span<const Id> added = change.vectors ? change.ids : std::span<const Id>();
  const bool changes_nodes = !added.empty() || !change.removed.empty();
  if (!changes_nodes && (change.vectors || (change.rows.attributes.empty() && change.ids.empty())))
    return;
  const Job job = make_writable(writer, whole, added.size());
  auto [incoming, names] = check(state, change, job);

  // Rows that are nearly the whole index are nearly all of its calibration's sample too.
  const bool is_sampled = added.size() >= 8 * state.size();
  if (added.empty()) {
    if (changes_nodes) job.begin(stage::kRemoving, 0);
    publish(writer, change, {}, names);
  } else {
    added.size() >= state.size() ? add_by_rebuilding(writer, change, names, job)
                                 : add_in_place(writer, change, incoming, names, job);
    settle(writer);
  }
  if (!changes_nodes) return;
  for (std::vector<Id>* listed : {&writer.new_rows().untried, &writer.new_rows().hard})
    std::erase_if(*listed, [&](Id id) { return std::ranges::binary_search(change.removed, id); });
  keep_up(writer, is_sampled ? std::span<const Id>() : added, job);
}

}  // namespace deltaemg
