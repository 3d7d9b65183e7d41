#include "formats/quoting.hpp"

#include <charconv>

#include "deltaemg/formats.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {
namespace {

/// Takes what follows a backslash, in JSON or Python.
bool take_escape(std::string_view& text, char32_t& character) {
  if (text.empty()) return false;
  const char letter = text[0];
  text.remove_prefix(1);
  const std::size_t digits = letter == 'x' ? 2 : letter == 'u' ? 4 : letter == 'U' ? 8 : 0;
  if (digits == 0) {
    const std::size_t at = std::string_view("\"'\\/bfnrt").find(letter);
    if (at != std::string_view::npos) character = static_cast<char32_t>("\"'\\/\b\f\n\r\t"[at]);
    return at != std::string_view::npos;
  }
  std::uint32_t value = 0;
  if (text.size() < digits ||
      std::from_chars(text.data(), text.data() + digits, value, 16).ptr != text.data() + digits)
    return false;
  text.remove_prefix(digits);
  character = value;
  return true;
}

}  // namespace

bool take_quoted(std::string_view& text, std::string& unquoted) {
  const char quote = text[0];
  for (text.remove_prefix(1); !text.empty();) {
    std::size_t plain = 0;
    while (plain < text.size() && text[plain] != quote && text[plain] != '\\') ++plain;
    if (plain == text.size()) break;
    const bool closed = text[plain] == quote;
    unquoted += text.substr(0, plain);
    text.remove_prefix(plain + 1);
    if (closed) return true;
    char32_t character = 0;
    if (!take_escape(text, character)) break;
    // JSON spells a character past U+FFFF as two surrogates.
    std::string_view after = text.substr(text.starts_with('\\') ? 1 : text.size());
    if (char32_t low = 0; character >> 10 == 0x36 && take_escape(after, low) && low >> 10 == 0x37) {
      character = 0x10000 + ((character & 0x3ffU) << 10) + (low & 0x3ffU);
      text = after;
    }
    append_utf8(unquoted, is_character(character) ? character : kReplacementCharacter);
  }
  return false;
}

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

}  // namespace deltaemg::formats
