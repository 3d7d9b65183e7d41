#include "index/query/restriction.hpp"

#include <array>

#include "deltaemg/error.hpp"

namespace deltaemg {

Restriction Restriction::narrowed(const Condition& also) const {
  if (!where || !also) return {ids, where ? where : also, mask};
  return {ids, Condition::all(std::array{where, also}), mask};
}

Selection::Shared Restriction::select(const State& state, const Demand& demand) const {
  if (where) return state.selections.select(where, ids, state.rows(), demand);
  return ids != nullptr ? ids->select(state.rows()) : nullptr;
}

std::uint64_t Restriction::hash() const {
  return (where ? where.expression()->hash : 0) + (ids != nullptr ? ids->hash() : 0);
}

std::vector<Id> Restriction::ids_in(const State& state) const {
  return masked(select(state), state)->ids();
}

void check_removal(const Condition& where) {
  if (holds_vacuously(*required(where).expression())) {
    throw InvalidArgument(
        "the condition is empty, or has an empty part, and so would remove every row; if you mean "
        "that, write the SQL condition TRUE");
  }
}

const Condition& required(const Condition& where) {
  if (!where) throw InvalidArgument("a condition is needed");
  return where;
}

}  // namespace deltaemg
