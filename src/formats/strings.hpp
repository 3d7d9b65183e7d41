// Small tools for text and messages.
#pragma once

#include <concepts>
#include <cstddef>
#include <initializer_list>
#include <string>
#include <string_view>

namespace deltaemg::formats {

/// Text or a whole number, as part of a message.
struct Piece {
  // NOLINTBEGIN(*-explicit-*)
  Piece(std::string_view part) : text(part) {}
  Piece(const std::string& part) : text(part) {}
  Piece(const char* part) : text(part) {}
  template <std::integral T>
  Piece(T number) : digits(std::to_string(number)) {}
  // NOLINTEND(*-explicit-*)

  std::string_view text;
  std::string digits;
};
using Pieces = std::initializer_list<Piece>;

std::string concat(Pieces pieces);
/// A file's own text for a message: quoted, shortened and printable.
std::string excerpt(std::string_view text);
std::string lower(std::string_view text);
/// Without spaces, tabs, line ends and no-break spaces at either end.
std::string_view trim(std::string_view text);
/// The place of `word` in a list of words that single spaces part, or npos.
std::size_t find_word(std::string_view words, std::string_view word);
inline bool is_one_of(std::string_view word, std::string_view words) {
  return find_word(words, word) != std::string_view::npos;
}
inline bool is_digit(char c) { return c >= '0' && c <= '9'; }
inline bool is_space(char c) { return c == ' ' || c == '\t' || c == '\n' || c == '\r'; }

inline constexpr char32_t kReplacementCharacter = 0xfffd;
/// Takes one character off the front of `text`. For invalid UTF-8, takes one byte and is false.
bool take_utf8(std::string_view& text, char32_t& character);
bool is_utf8(std::string_view text);
void append_utf8(std::string& text, char32_t character);
/// Whether a terminal would act on the character, or reorder the text around it.
bool is_control(char32_t character);
void append_hex(std::string& text, char32_t value, int digits);

inline bool is_character(char32_t unit) {
  return unit < 0xd800 || (unit >= 0xe000 && unit <= 0x10ffff);
}

}  // namespace deltaemg::formats
