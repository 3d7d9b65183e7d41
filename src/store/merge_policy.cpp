#include "store/merge_policy.hpp"

namespace deltaemg::store {
namespace {

/// A segment is merged once the newer ones together are about as large. So their sizes halve from
/// each to the next, and a row is built about half as often as its store doubles.
constexpr double kNewerShare = 0.8;
/// Or once it has lost so many of its rows.
constexpr double kRemovedShare = 0.25;
/// A flush that helps out merges at least so many segments.
constexpr std::size_t kFewestCrowded = 4;

double rows_in(std::span<const Part> parts, Run run) {
  double rows = 0;
  for (std::size_t at = run.first; at < run.end; ++at)
    rows += static_cast<double>(parts[at].size());
  return rows;
}

bool has_caught_up(std::span<const Part> parts, Run run) {
  return run.end > run.first + 1 && rows_in(parts, {run.first + 1, run.end}) >=
                                        kNewerShare * static_cast<double>(parts[run.first].size());
}

}  // namespace

Run longest_run(std::span<const Part> parts, std::size_t first, const Shares& shares) {
  std::size_t rows = 0;
  std::size_t attribute_bytes = 0;
  std::size_t end = first;
  for (; end < parts.size(); ++end) {
    rows += parts[end].size();
    attribute_bytes += parts[end].entry.attribute_bytes;
    if (end > first && !shares.can_merge(rows, attribute_bytes)) break;
  }
  return {first, end};
}

std::size_t first_unsettled(std::span<const Part> parts) {
  std::size_t first = parts.size();
  while (first > 0 && parts[first - 1].entry.is_settled == 0) --first;
  return first;
}

std::optional<Run> due_merge(std::span<const Part> parts, const Shares& shares, bool at_rest,
                             std::size_t most_rows) {
  for (std::size_t first = 0; first < parts.size(); ++first) {
    const Part& oldest = parts[first];
    // A handle with more memory may have made it.
    if (!shares.can_merge(oldest.size(), oldest.entry.attribute_bytes)) continue;
    const Run run = longest_run(parts, first, shares);
    if (rows_in(parts, run) > static_cast<double>(most_rows)) continue;
    const bool is_worn = static_cast<double>(oldest.mask->size()) >=
                         kRemovedShare * static_cast<double>(oldest.entry.rows);
    const bool ends_burst = at_rest && oldest.entry.is_settled == 0 && run.end > first + 1 &&
                            first >= first_unsettled(parts);
    if (is_worn || ends_burst || has_caught_up(parts, run)) return run;
  }
  return std::nullopt;
}

Run crowded_run(std::span<const Part> parts, std::size_t flushed, std::size_t flushed_bytes,
                const Shares& shares) {
  const std::size_t end = parts.size();
  for (std::size_t count = kFewestCrowded; end > store_limits.crowd && count <= end; ++count) {
    const Run run{end - count, end};
    std::size_t attribute_bytes = flushed_bytes;
    for (const Part& part : parts.last(count)) attribute_bytes += part.entry.attribute_bytes;
    const std::size_t rows = flushed + static_cast<std::size_t>(rows_in(parts, run));
    if (!shares.can_flush(rows, attribute_bytes)) break;
    if (rows_in(parts, run) >=
        kNewerShare * kFewestCrowded * static_cast<double>(parts[run.first].size()))
      return run;
  }
  return {end, end};
}

}  // namespace deltaemg::store
