#include "index/state.hpp"
#include "deltaemg/error.hpp"
#include "rows/values.hpp"

#include <atomic>
#include <utility>

namespace deltaemg {

Contents Contents::with(Graph other, IdTable its_ids) const {
  return {std::move(other), std::move(its_ids), calibration, clusters.share(),
          fitted_nodes,     calibrated_nodes,   changes,     remnants};
}

Contents Contents::copy() const {
  Contents copied =
      with(graph.copy(), {ChunkedVector<Id>(ids.smallest.rows().copy(graph.size())), ids.others});
  copied.clusters = clusters.copy();
  return copied;
}

void Contents::clear_certificate() noexcept {
  if (!graph.certificate().holds()) return;
  graph.set_certificate({});
  void_calibration();
}

std::vector<Node> Contents::nodes_of(std::span<const Id> wanted) const {
  if (wanted.empty()) return {};
  FlatMap set;
  for (const Id id : wanted) set.assign(id, 0);
  std::vector<Node> nodes;
  graph.live().for_each(graph.size(), [&](Node node) {
    if (set.find(ids.smallest[node])) nodes.push_back(node);
  });
  return Random(graph.settings().seed, Stream::sample).shuffle(std::move(nodes));
}

State::State(Contents initial) : contents(std::move(initial)) { note_change(); }

const Calibration& State::calibration() const {
  static const Calibration kNone;
  return contents.changes <= contents.calibrated_nodes / 3 ? contents.calibration : kNone;
}

const FlatMap& State::nodes_by_id() const {
  return lookup.get([&] {
    FlatMap nodes;
    nodes.reserve(size());
    contents.graph.live().for_each(
        contents.graph.size(), [&](Node node) { nodes.assign(contents.ids.smallest[node], node); });
    for (const NodeId& pair : contents.ids.others)
      nodes.assign(pair.id, static_cast<Node>(pair.node));
    return nodes;
  });
}

Node State::node_of(Id id) const {
  const auto node = nodes_by_id().find(id);
  if (!node) throw NotFound("the index has no id " + std::to_string(id));
  return *node;
}

Id State::id_of(std::string_view key) const {
  const Id id = records.id_of(key);
  if (id == kNoId) throw NotFound("the index has no key " + in_quotes(key));
  return id;
}

RowsView State::rows() const {
  return {records, contents.ids, nodes_by_id(), contents.graph.live(), contents.graph.size(),
          revision};
}

std::size_t State::bytes() const {
  std::size_t total =
      contents.graph.bytes() + contents.graph.size() * sizeof(Id) +
      contents.ids.others.size() * sizeof(NodeId) +
      (contents.calibration.rows.size() + contents.calibration.cluster_rows.size() +
       contents.calibration.sparing_rows.size() + contents.calibration.combined_rows.size() +
       contents.calibration.radius_rows.size()) *
          sizeof(Calibration::Row) +
      contents.clusters.bytes() + user_queries.bytes();
  total += records.bytes() + selections.bytes() + gatherer.bytes();
  if (const FlatMap* nodes = lookup.peek()) total += nodes->bytes();
  if (const Projection* table = projection.get()) total += table->bytes();
  return total;
}

void State::replace(Contents& other) noexcept {
  std::swap(contents, other);
  lookup.reset();
  projection.clear();
  if (contents.calibration.rows != other.calibration.rows ||
      contents.graph.space().centre != other.graph.space().centre)
    auditor.forget();
  selections.touch_all();
  note_change();
}

void State::replace(Records& other) noexcept {
  // A name in a condition may now mean a new column, whose letter case fits better.
  if (other.attributes().size() != records.attributes().size()) selections.touch_all();
  std::swap(records, other);
  note_change();
}

void State::note_change() noexcept {
  static std::atomic<std::uint64_t> last{0};
  revision = ++last;
}

}  // namespace deltaemg
