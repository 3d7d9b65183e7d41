#include "index/change/change.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "base/rounding.hpp"
#include "deltaemg/error.hpp"
#include "index/checks.hpp"
#include "index/roles.hpp"

namespace deltaemg {
namespace {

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

std::vector<Node> newest_nodes(const Graph& graph) {
  std::vector<Node> nodes;
  for (auto node = static_cast<Node>(graph.size() - std::min(graph.size(), kNewestRows));
       node < graph.size(); ++node) {
    if (graph.live().test(node)) nodes.push_back(node);
  }
  return nodes;
}

}  // namespace

void check_rounding_beside(const RowSource& newest, const VectorsView& vectors) {
  constexpr std::size_t kDisturbed = 10;
  if (vectors.element != Element::float64 || vectors.rows >= kNewestRows / 2) return;
  std::vector<float> rounded(vectors.dim);
  std::vector<float> stored(vectors.dim);
  std::size_t harmed = 0;
  for (std::size_t row = 0; row < vectors.rows; ++row) {
    vectors.copy_row(row, rounded.data());
    const double reach =
        rounding_error(vectors.slice(row, 1), rounded) / (kHarmfulShare * kHarmfulShare);
    std::size_t near = 0;
    for (std::size_t other = 0; other < newest.rows; ++other) {
      newest.read(other, stored.data());
      if (kernels().squared_distance(rounded.data(), 1, stored.data(), 1, vectors.dim) < reach)
        ++near;
    }
    if (near < kDisturbed || 4 * ++harmed < vectors.rows) continue;
    throw InvalidArgument(
        "the vectors lie so close to the stored ones, for their size, that rounding them to "
        "float32 would change their neighbours, as with Unix times; subtract one offset from all "
        "the vectors and "
        "queries, or convert them to float32 yourself");
  }
}

Change Change::adding(const State& state, const VectorsView& vectors, const Rows& rows) {
  check_shape(vectors, state.contents.graph.space().dim, "vectors");
  Change change{
      .ids = checked_ids(rows, vectors.rows, state.next_id), .vectors = vectors, .rows = rows};
  std::uint64_t next_id = state.next_id;
  for (std::size_t row = 0; rows.ids.empty() && row < rows.keys.size(); ++row) {
    const Id stored = state.records.id_of(rows.keys[row]);
    change.ids[row] = stored != kNoId ? stored : static_cast<Id>(next_id++);
  }
  return change;
}

Change Change::setting(const State& state, const Rows& rows) {
  std::vector<Id> keyed;
  for (const std::string& key : rows.keys) keyed.push_back(state.id_of(key));
  const std::span<const Id> ids = rows.keys.empty() ? rows.ids : keyed;
  return {.ids = checked_ids({.ids = ids, .attributes = rows.attributes}, ids.size(), 0),
          .rows = rows};
}

Change Change::removing(const State& state, std::span<const Id> ids) {
  std::vector<Id> there;
  for (const Id id : ids) {
    check_id(id);
    if (state.nodes_by_id().find(id)) there.push_back(id);
  }
  std::ranges::sort(there);
  there.erase(std::unique(there.begin(), there.end()), there.end());
  return {.removed = std::move(there)};
}

Names::Names(const State& state, const Change& change)
    : records_(change.removed.empty() ? state.records : state.records.without(change.removed)),
      next_id_(state.next_id) {
  const Rows& rows = change.rows;
  records_ = change.vectors ? records_.with(change.ids, rows)
                            : records_.with_columns(change.ids, rows.attributes);
  for (const Id id : change.ids) next_id_ = std::max(next_id_, static_cast<std::uint64_t>(id) + 1);
  if (rows.roles == nullptr) return;
  if (!change
           .vectors) {  // Such a table may name its rows by other columns than those of vectors do.
    roles_ = merged_roles(state.roles, {.attributes = rows.roles->attributes});
  } else {
    roles_ = state.next_id == 0 ? *rows.roles : merged_roles(state.roles, *rows.roles);
  }
}

void Names::put_into(State& state) noexcept {
  state.replace(records_);
  state.next_id = next_id_;
  if (roles_) std::swap(state.roles, *roles_);
}

CheckedChange check(const State& state, const Change& change, const Job& job) {
  const Graph& graph = state.contents.graph;
  refuse_guessed_ids(state, change.rows);
  if (!change.vectors) {
    for (const Id id : change.ids) {
      static_cast<void>(state.node_of(id));
      if (std::ranges::binary_search(change.removed, id))
        throw NotFound("the id " + std::to_string(id) + " is removed by the same change");
    }
    return {{}, Names(state, change)};
  }
  check_rounding(*change.vectors);
  const std::vector<Node> newest = newest_nodes(graph);
  check_rounding_beside(graph.vectors().source(graph.size()).select(newest), *change.vectors);
  if (std::max(state.size(), graph.size()) + change.ids.size() > kMaxVectors)
    throw InvalidArgument("an index holds at most " + std::to_string(kMaxVectors) + " vectors");
  job.begin(stage::kChecking, change.ids.size());
  return {survey(RowSource::of(*change.vectors), graph.space().metric, "vector", job),
          Names(state, change)};
}

}  // namespace deltaemg
