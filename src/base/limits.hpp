// How many cores and how much memory this process may use, and what counts as a large index.
#pragma once

#include <cstddef>
#include <filesystem>
#include <limits>

namespace deltaemg {

inline constexpr std::size_t kUnlimited = std::numeric_limits<std::size_t>::max();

/// From how many nodes on an index is made in the ways of a large one. Tests lower these.
struct RowThresholds {
  /// In a smaller build, a node would be compared with all others, and searches take no longer.
  std::size_t clustered_build = 4096;
  /// Below this, the proven scan takes only a few hundred steps' time, and serves hard queries.
  std::size_t clusters = 16'384;
  /// A new condition that takes a look at fewer rows is worked out at once.
  std::size_t listed = 4096;
  /// In a smaller build, a descent would take a third more time, and speed searches up by a few
  /// percent: they find their way around the missed edges.
  std::size_t descent = 150'000;
};
inline RowThresholds row_thresholds;

struct GroupLimits {
  std::size_t cores = kUnlimited;
  std::size_t bytes = kUnlimited;
};

/// The strictest limits of this process's control groups and their parents, in version 1 or 2.
/// `root` holds `proc` and `sys`. A system without them has no such limits.
GroupLimits group_limits(const std::filesystem::path& root = "/");

/// The cores that this process may run on, within a container's quota.
std::size_t usable_cores();

/// The most that this process could ever hold: the machine's memory and swap, within its limits.
std::size_t usable_memory();

}  // namespace deltaemg
