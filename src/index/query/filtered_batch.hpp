// A batch in which each query has a filter. The queries that share one are searched together.
#pragma once

#include <cstddef>
#include <functional>
#include <span>

#include "index/query/restriction.hpp"
#include "index/shared_state.hpp"

namespace deltaemg {

/// Gets some rows of the batch, their vectors, and the options and the restriction for them.
using SearchGroup = std::function<Stats(std::span<const std::size_t> rows, const VectorsView&,
                                        const SearchOptions&, const Restriction&)>;

/// Calls `search` for each group, perhaps from several threads, and adds up what they took.
Stats for_each_group(const SharedState& shared, const VectorsView& queries,
                     const SearchOptions& options, std::span<const Restriction> restrictions,
                     const SearchGroup& search);

/// Refuses a bad query under its own number, before searches of parts number the queries anew.
void check_queries(const VectorsView& queries, Metric metric);

}  // namespace deltaemg
