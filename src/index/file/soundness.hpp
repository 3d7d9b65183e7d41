// The invariants of an index. A file with right checksums may still break them, and is refused.
// These throw InvalidArgument, naming the invariant.
#pragma once

#include "index/state.hpp"

namespace deltaemg {

void require(bool holds, const char* otherwise);

/// What a search needs in order to stay in bounds, given that it clamps the edges that it reads.
/// It looks at no node.
void check_frame(const State& state);

/// What right answers and changes need. It reads every node.
void check_nodes(const State& state, const Job& job);

}  // namespace deltaemg
