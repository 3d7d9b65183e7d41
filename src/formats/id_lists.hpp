// Ids out of a matrix that a reader gave.
#pragma once

#include "formats/input.hpp"

namespace deltaemg::formats {

/// As int64. Throws for a value that is not a whole number from `smallest` up.
Matrix to_ids(const Input& input, const Matrix& values, Id smallest);
/// From int64 rows of (query, id) to a row of ids for each query.
Matrix group_by_query(const Input& input, const Matrix& pairs);

}  // namespace deltaemg::formats
