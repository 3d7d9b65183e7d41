// The values of attributes, as programs and spreadsheets write them.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace deltaemg::formats {

/// "true" and "false" in any case. With `loosely`, also t, f, yes, no, y, n, 1 and 0.
std::optional<bool> parse_boolean(std::string_view text, bool loosely);
/// Quoted strings in square brackets, as JSON, Python and NumPy write them. With `loosely`, also
/// PostgreSQL's "{a,b}", and plain text that commas, semicolons or bars part. Nulls are passed
/// over.
std::optional<std::vector<std::string>> parse_string_list(std::string_view text, bool loosely);

}  // namespace deltaemg::formats
