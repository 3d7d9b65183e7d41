// Small tools for text, its encodings, and messages.
#pragma once

#include <concepts>
#include <cstddef>
#include <initializer_list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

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
/// The first names, for a message.
std::string listed(const std::vector<std::string>& names, bool quoted = true);
std::string lower(std::string_view text);
/// Without spaces, tabs, line ends and no-break spaces at either end.
std::string_view trim(std::string_view text);
/// No parts for an empty text.
std::vector<std::string_view> split(std::string_view text, char mark);
/// Which word it is, from 0, of a list that single spaces part; or npos.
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

/// Bytes in any encoding as UTF-8, through iconv.
class Decoder {
 public:
  /// Throws InvalidArgument for an unknown name, which it calls `option`. UTF-8 passes unchecked.
  explicit Decoder(const std::string& encoding, std::string_view option = "the encoding");

  /// Takes characters off the front of `bytes`, up to one that is invalid or cut short.
  void append(std::string& text, std::string_view& bytes, bool at_end);
  /// Nothing unless all the bytes are valid.
  std::optional<std::string> whole(std::string_view bytes);

 private:
  std::shared_ptr<void> converter_;
};

}  // namespace deltaemg::formats
