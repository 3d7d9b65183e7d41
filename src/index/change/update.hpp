// Adding and removing. Each prepares all that can fail, and then publishes in one step that cannot.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "index/shared_state.hpp"

namespace deltaemg {

std::vector<Id> add(Writer& writer, const VectorsView& vectors, const Rows& rows, const Job& job);
std::size_t remove(Writer& writer, std::span<const Id> ids, const Job& job);

/// Notes the ids, labels, keys and attributes of rows that the state's contents hold, and that
/// `checked_ids` has passed. It is for a state that no search can reach yet, and may be called for
/// one batch after another. Throws InvalidArgument where an earlier batch had one of the keys.
void name_rows(State& state, std::span<const Id> ids, const Rows& rows);

}  // namespace deltaemg
