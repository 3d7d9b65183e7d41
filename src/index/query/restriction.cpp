#include "index/query/restriction.hpp"

#include <array>

#include "deltaemg/error.hpp"

namespace deltaemg {

Restriction Restriction::narrowed(const Condition& also) const {
  if (!where || !also) return {ids, where ? where : also};
  return {ids, Condition::all(std::array{where, also})};
}

std::shared_ptr<const Selection> Restriction::select(const State& state) const {
  if (where)
    return state.selections.select(*state.selections.entry_for(where, ids), ids, state.rows());
  if (ids == nullptr) return nullptr;
  return ids->select(state.revision, state.nodes_by_id(), state.contents.graph.size());
}

const FlatMap* Restriction::allowed(const Selection* selection) const {
  if (where) return &selection->copies;
  return ids != nullptr ? &ids->set() : nullptr;
}

std::vector<Id> Restriction::ids_in(const State& state) const {
  return selected_ids(*select(state), state.rows());
}

const Condition& required(const Condition& where) {
  if (!where) throw InvalidArgument("a condition is needed");
  return where;
}

}  // namespace deltaemg
