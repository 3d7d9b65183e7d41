// Checks the vectors, ids, labels, keys and attributes that callers pass.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "deltaemg/options.hpp"
#include "deltaemg/vectors.hpp"
#include "rows/records.hpp"

namespace deltaemg {

void check_dim(std::size_t dim);
/// `what` is "vectors" or "queries".
void check_shape(const VectorsView& view, std::size_t dim, std::string_view what);
void check_id(Id id);

/// The rows' ids: those given, which must be distinct, or `count` from `first_default` on.
std::vector<Id> checked_ids(const Rows& rows, std::size_t count, std::uint64_t first_default);

}  // namespace deltaemg
