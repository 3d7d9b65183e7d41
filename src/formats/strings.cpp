#include "formats/strings.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <utility>

#include "deltaemg/formats.hpp"

namespace deltaemg {
namespace formats {

std::string concat(Pieces pieces) {
  std::string text;
  for (const Piece& piece : pieces) text.append(piece.text).append(piece.digits);
  return text;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t kLongest = 40;
  return concat({"'", printable(text.substr(0, kLongest)), text.size() > kLongest ? "...'" : "'"});
}

std::string listed(const std::vector<std::string>& names, bool quoted) {
  constexpr std::size_t kMost = 20;
  std::string text;
  for (std::size_t i = 0; i < std::min(names.size(), kMost); ++i)
    text += (i == 0 ? "" : ", ") + (quoted ? excerpt(names[i]) : names[i]);
  return names.size() > kMost ? text + " and more" : text;
}

std::string lower(std::string_view text) {
  std::string result(text);
  for (char& c : result) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return result;
}

std::string_view trim(std::string_view text) {
  constexpr std::string_view kNoBreakSpace = "\xc2\xa0";
  while (!text.empty() && (is_space(text.front()) || text.starts_with(kNoBreakSpace))) {
    text.remove_prefix(is_space(text.front()) ? 1 : 2);
  }
  while (!text.empty() && (is_space(text.back()) || text.ends_with(kNoBreakSpace))) {
    text.remove_suffix(is_space(text.back()) ? 1 : 2);
  }
  return text;
}

std::vector<std::string_view> split(std::string_view text, char mark) {
  std::vector<std::string_view> parts;
  for (std::size_t at = 0; !text.empty() && at <= text.size(); at += parts.back().size() + 1)
    parts.push_back(text.substr(at, text.find(mark, at) - at));
  return parts;
}

std::size_t find_word(std::string_view words, std::string_view word) {
  for (std::size_t start = 0, place = 0; start < words.size(); ++place) {
    const std::size_t end = std::min(words.find(' ', start), words.size());
    if (words.substr(start, end - start) == word) return place;
    start = end + 1;
  }
  return std::string_view::npos;
}

bool take_utf8(std::string_view& text, char32_t& character) {
  const auto lead = static_cast<unsigned char>(text.front());
  text.remove_prefix(1);
  character = lead;
  if (lead < 0x80) return true;
  const std::size_t more = lead >= 0xf0 ? 3 : lead >= 0xe0 ? 2 : 1;
  if (lead < 0xc2 || lead > 0xf4 || text.size() < more) return false;
  char32_t value = lead & (0x3fU >> more);
  for (std::size_t i = 0; i < more; ++i) {
    const auto next = static_cast<unsigned char>(text[i]);
    if ((next & 0xc0U) != 0x80) return false;
    value = value << 6 | (next & 0x3fU);
  }
  constexpr std::array<char32_t, 3> kSmallest{0x80, 0x800, 0x10000};
  if (value < kSmallest[more - 1] || !is_character(value)) return false;
  text.remove_prefix(more);
  character = value;
  return true;
}

bool is_utf8(std::string_view text) {
  for (char32_t character = 0; !text.empty();) {
    if (!take_utf8(text, character)) return false;
  }
  return true;
}

void append_utf8(std::string& text, char32_t character) {
  constexpr std::array<char32_t, 4> kLead{0, 0xc0, 0xe0, 0xf0};
  std::size_t more = character < 0x80 ? 0 : character < 0x800 ? 1 : character < 0x10000 ? 2 : 3;
  text += static_cast<char>(kLead[more] | character >> (6 * more));
  while (more-- > 0) text += static_cast<char>(0x80U | (character >> (6 * more) & 0x3fU));
}

bool is_control(char32_t character) {
  return character < 0x20 || (character >= 0x7f && character < 0xa0) ||
         (character >= 0x2028 && character <= 0x202e) ||
         (character >= 0x2066 && character <= 0x2069);
}

void append_hex(std::string& text, char32_t value, int digits) {
  while (digits-- > 0) text += "0123456789abcdef"[value >> (4 * digits) & 15U];
}

Decoder::Decoder(const std::string& encoding, std::string_view option) {
  if (is_one_of(lower(encoding), "utf-8 utf8")) return;
  iconv_t opened = ::iconv_open("UTF-8", encoding.c_str());
  if (reinterpret_cast<std::intptr_t>(opened) == -1) {
    throw InvalidArgument(
        concat({option, " must be a name that `iconv -l` lists, such as cp1252, not ",
                excerpt(encoding)}));
  }
  converter_.reset(opened, ::iconv_close);
}

void Decoder::append(std::string& text, std::string_view& bytes, bool at_end) {
  if (!converter_) {
    text += std::exchange(bytes, {});
    return;
  }
  auto* const converter = static_cast<iconv_t>(converter_.get());
  const std::size_t start = text.size();
  std::size_t room = 3 * bytes.size() + 16;
  text.resize(start + room);
  char* out = text.data() + start;
  char* in = const_cast<char*>(bytes.data());  // NOLINT(*-const-cast): iconv only reads it.
  std::size_t left = bytes.size();
  ::iconv(converter, &in, &left, &out, &room);
  if (at_end && left == 0) ::iconv(converter, nullptr, nullptr, &out, &room);
  text.resize(text.size() - room);
  bytes.remove_prefix(bytes.size() - left);
}

std::optional<std::string> Decoder::whole(std::string_view bytes) {
  std::string text;
  if (!bytes.empty()) append(text, bytes, true);
  return bytes.empty() ? std::optional(std::move(text)) : std::nullopt;
}

}  // namespace formats

std::string printable(std::string_view text) {
  std::string shown;
  while (!text.empty()) {
    char32_t character = 0;
    if (formats::take_utf8(text, character) && !formats::is_control(character)) {
      formats::append_utf8(shown, character);
    } else {
      shown += character < 0x100 ? "\\x" : "\\u";
      formats::append_hex(shown, character, character < 0x100 ? 2 : 4);
    }
  }
  return shown;
}

}  // namespace deltaemg
