// Whether float32, which an index keeps, can tell a set's neighbours apart.
#pragma once

#include "deltaemg/vectors.hpp"

namespace deltaemg {

/// A change of this share in the way to a row's nearest costs about a hundredth of the recall.
inline constexpr double kHarmfulShare = 1.0 / 200;

/// Whether, for many of these float64 rows, rounding changes the way to each of their ten nearest
/// by more than `share` of its length, as with Unix times. False for any other type.
bool rounding_reorders(const VectorsView& vectors, double share = kHarmfulShare);

/// Throws InvalidArgument where it does.
void check_rounding(const VectorsView& vectors);

}  // namespace deltaemg
