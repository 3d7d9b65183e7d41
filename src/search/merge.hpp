// One answer from those of several indexes that share no id, such as shards.
#pragma once

#include <span>
#include <variant>

#include "deltaemg/attributes.hpp"
#include "deltaemg/results.hpp"

namespace deltaemg {

/// A row's group, by its value in that column, which must outlive it.
using Group = std::variant<std::monostate, std::int64_t, double, std::string_view>;
[[nodiscard]] Group group_of(const Column& column, std::size_t at);

/// The parts answer the same queries with the same k; otherwise it throws InvalidArgument. A
/// query's error bound is the largest of theirs, and the stats are their sums.
///
/// Under `group_by`, `groups` has that attribute for the ids of each part. This suffices, since
/// each of the k nearest groups is among the k nearest in the part that holds its nearest row.
[[nodiscard]] Result merge(std::span<const Result> parts, std::span<const Column> groups = {});
[[nodiscard]] RangeResult merge(std::span<const RangeResult> parts);

}  // namespace deltaemg
