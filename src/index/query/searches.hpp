// A search of an index's state under one restriction. The options must have been checked.
#pragma once

#include "index/query/search_call.hpp"

namespace deltaemg {

/// Throws InvalidArgument where the queries or the options do not suit such an index.
void check_search(std::size_t dim, Metric metric, Kind kind, const VectorsView& queries,
                  const SearchOptions& options);
/// The k that the options give. They must suit a search by k, or else by that radius.
std::size_t checked_k(const SearchOptions& options);
void check_radius(double radius, Metric metric, const SearchOptions& options);

Result nearest(const SharedState& shared, const VectorsView& queries, std::size_t k,
               const SearchOptions& options, const Restriction& restriction);
/// With one restriction, or with one for each of `options.filters`.
RangeResult within(const SharedState& shared, const VectorsView& queries, double radius,
                   const SearchOptions& options, std::span<const Restriction> restrictions);

}  // namespace deltaemg
