// The one way in which an index's rows change. The protocol:
//
// 1. The Writer holds the turn, so the state stands still but for its own steps. Searches go on.
// 2. `check` refuses bad input, and works out the new keys, labels and attributes in pages of their
//    own, which nothing refers to yet.
// 3. Each new vector goes into a node that no edge leads to, and is then linked as a *tombstone*:
//    walks pass through it, but it has no id, and so is in no answer. Many rows get a new graph
//    instead.
// 4. One last step, under the readers' lock, moves all ids and swaps the pages. What it needs was
//    allocated before, so it cannot fail. A search sees the change whole or not at all.
// 5. Upkeep follows, and may be cut short.
//
// An error before step 4 leaves at most tombstones, which upkeep clears away.
#pragma once

#include "index/change/change.hpp"
#include "index/shared_state.hpp"

namespace deltaemg {

/// The change must have been resolved in this writer's turn.
void apply(Writer& writer, const Change& change, const Job& job);

}  // namespace deltaemg
