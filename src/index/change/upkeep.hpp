// Work that changes how well an index searches, but not what it holds: repair and calibration.
#pragma once

#include <span>

#include "index/shared_state.hpp"

namespace deltaemg {

void compact(Writer& writer, const Job& job);
/// Leaves no removed vector in the graph, and no remnant of one (remnants.hpp).
void erase_removed(Writer& writer, const Job& job);
void certify(Writer& writer, double delta, const Job& job);
/// `queries` replace the user's earlier ones; with none, the stored vectors serve.
void recalibrate(Writer& writer, Buffer<float> queries, const Job& job);

/// Does a share of what has fallen due, in proportion to the change that has just `added` those
/// ids, or removed some. No clock has a say, so the same calls give the same index. The change
/// itself is whole by then, so a lack of memory or disk, or a cancellation, only puts the work off.
void keep_up(Writer& writer, std::span<const Id> added, const Job& job);

}  // namespace deltaemg
