// `group_by`: the nearest row of each of the k nearest groups, from ordinary searches.
#pragma once

#include "index/query/search_call.hpp"

namespace deltaemg {

/// Throws InvalidArgument unless rows can be grouped by that column.
const Attribute& grouping_column(const Records& records, const std::string& name);

/// Fills in a result whose k and sizes are set.
void search_groups(const SharedState& shared, const VectorsView& queries,
                   const SearchOptions& options, const Restriction& restriction, Result& result);

}  // namespace deltaemg
