// Text and numbers as CSV and JSON hold them.
#pragma once

#include <string>
#include <string_view>

namespace deltaemg::formats {

/// A quoted cell that a spreadsheet shows as text, and that a terminal only shows.
std::string csv_text(std::string_view text);
std::string json_string(std::string_view text);
/// Takes a string in the quotes and escapes of JSON or Python off the front of `text`.
bool take_quoted(std::string_view& text, std::string& unquoted);
/// The fewest digits that read back as the same value.
std::string shortest(float value);
std::string shortest(double value);

/// JSON has no infinity, so that becomes null.
template <class Real>
std::string json_number(Real value) {
  std::string text = shortest(value);
  return text.find('n') == std::string::npos ? text : "null";
}

}  // namespace deltaemg::formats
