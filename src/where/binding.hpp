// From a condition and an index's columns to a test of its rows.
#pragma once

#include "rows/records.hpp"
#include "where/expression.hpp"
#include "where/matcher.hpp"

namespace deltaemg {

/// The test holds where the condition is true, and not where it is false or unknown. Both arguments
/// must outlive it. Throws InvalidArgument, with the place of the fault and the columns' names.
/// An index that has neither `rows` nor columns cannot tell which names are wrong, and takes all.
Matcher bind_condition(const Expression& expression, const Records& records, std::size_t rows);

}  // namespace deltaemg
