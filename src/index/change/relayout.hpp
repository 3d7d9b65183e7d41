// Changes where an index lies in memory, but not what it holds.
#pragma once

#include <cstddef>

#include "index/shared_state.hpp"

namespace deltaemg {

/// Call before any change, which then runs as the job that this returns. It checks what the load
/// left unchecked, moves a mapped index into memory, and makes room within a budget for the change
/// and its `new_rows`.
Job make_writable(Writer& writer, const Job& job, std::size_t new_rows = 0);

/// After a change that made new arrays: brings into memory those that the budget has room for.
void settle(Writer& writer);

/// Makes room for so many nodes in all, by adding chunks.
void reserve_nodes(Writer& writer, std::size_t count);

/// Fits the space anew, to the linked nodes and to incoming vectors with that survey, and renumbers
/// the nodes without gaps. That takes a second copy. Returns the contents as they were.
Contents refit(Writer& writer, Survey incoming, const Job& job);

}  // namespace deltaemg
