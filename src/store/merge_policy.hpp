// Which segments to merge, and when. Each segment costs a search some time, and each merge costs a
// build of all its rows.
#pragma once

#include "store/view.hpp"

namespace deltaemg::store {

/// Places in a view's parts.
struct Run {
  std::size_t first;
  std::size_t end;
};

/// The oldest run that is worth merging. `at_rest`: no write has come for a while.
std::optional<Run> due_merge(std::span<const Part> parts, const Shares& shares, bool at_rest,
                             std::size_t most_rows);
/// The first segment of the latest burst of writes; past them all if it is settled.
std::size_t first_unsettled(std::span<const Part> parts);
/// What a flush of so many rows, with so many bytes of attributes, takes in as well: nothing,
/// unless the merges have fallen behind.
Run crowded_run(std::span<const Part> parts, std::size_t flushed, std::size_t flushed_bytes,
                const Shares& shares);
/// The longest run from there that one merge can take, or else that segment alone.
Run longest_run(std::span<const Part> parts, std::size_t first, const Shares& shares);

}  // namespace deltaemg::store
