#include "formats/quoting.hpp"

#include <array>
#include <charconv>

#include "deltaemg/formats.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {
namespace {

template <class Real>
std::string shortest_digits(Real value) {
  std::array<char, 32> digits{};
  // Adding zero turns -0 into 0.
  return {digits.data(),
          std::to_chars(digits.data(), digits.data() + digits.size(), value + 0).ptr};
}

}  // namespace

std::string csv_text(std::string_view text) {
  const std::string shown = printable(text);
  const std::string_view start = trim(shown);
  // Quotes do not keep a spreadsheet from running a formula; an apostrophe does.
  bool formula = false;
  for (const std::string_view sign : {"=", "+", "-", "@", "＝", "＋", "－", "＠"})
    formula |= start.starts_with(sign);
  std::string cell = formula ? "\"'" : "\"";
  for (const char c : shown) cell.append(c == '"' ? 2 : 1, c);
  return cell + '"';
}

std::string json_string(std::string_view text) {
  std::string quoted = "\"";
  while (!text.empty()) {
    char32_t character = 0;
    if (!take_utf8(text, character)) character = kReplacementCharacter;
    if (character == '"' || character == '\\') quoted += '\\';
    if (is_control(character)) {
      append_hex(quoted += "\\u", character, 4);
    } else {
      append_utf8(quoted, character);
    }
  }
  return quoted + '"';
}

std::string shortest(float value) { return shortest_digits(value); }
std::string shortest(double value) { return shortest_digits(value); }

}  // namespace deltaemg::formats
