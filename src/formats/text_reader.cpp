#include "formats/text_reader.hpp"

#include <array>
#include <cstring>

namespace deltaemg::formats {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";

struct WideEncoding {
  std::string_view name;
  std::string_view mark;
  bool big_endian;
};

// UTF-32's marks first: one of them starts as UTF-16's does.
constexpr std::array<WideEncoding, 4> kWideEncodings{{{"utf-32le", "\xff\xfe\0\0"sv, false},
                                                      {"utf-32be", "\0\0\xfe\xff"sv, true},
                                                      {"utf-16le", "\xff\xfe"sv, false},
                                                      {"utf-16be", "\xfe\xff"sv, true}}};

/// UTF-16 without a mark shows by the zero halves of its digits and delimiters.
std::string_view unmarked_encoding(std::string_view head) {
  std::array<std::size_t, 2> zeros{};
  for (std::size_t i = 0; i < head.size(); ++i) zeros[i % 2] += head[i] == 0 ? 1 : 0;
  if (zeros[1] > head.size() / 4 && zeros[0] <= zeros[1] / 16) return "utf-16le";
  if (zeros[0] > head.size() / 4 && zeros[1] <= zeros[0] / 16) return "utf-16be";
  return "utf-8";
}

}  // namespace

TextReader::TextReader(Input& input) : input_(input) {
  detect_encoding();
  std::string_view line;
  for (auto left = input.options().skip_lines.value_or(0); left > 0 && next_line(line);) --left;
}

void TextReader::detect_encoding() {
  const std::string_view head = input_.peek(1024);
  std::string_view marked = head.starts_with(kUtf8Mark) ? "utf-8" : "";
  std::size_t mark_size = marked.empty() ? 0 : kUtf8Mark.size();
  for (const WideEncoding& wide : kWideEncodings) {
    if (marked.empty() && head.starts_with(wide.mark)) {
      marked = wide.name;
      mark_size = wide.mark.size();
    }
  }
  const auto& given = input_.options().encoding;
  const std::string name = lower(given            ? *given
                                 : marked.empty() ? unmarked_encoding(head)
                                                  : marked);
  if (!marked.empty() && name != marked) {
    input_.refuse("encoding", {"says ", name, ", but the file is marked as ", marked});
  }
  input_.skip(mark_size);
  cp1252_ = name == "cp1252";
  for (const WideEncoding& wide : kWideEncodings) {
    if (name == wide.name) {
      unit_bytes_ = wide.mark.size();
      big_endian_ = wide.big_endian;
    }
  }
}

std::size_t TextReader::decode_wide(std::string_view bytes) {
  const auto unit_at = [&](std::size_t at) {
    char32_t unit = 0;
    for (std::size_t i = 0; i < unit_bytes_; ++i) {
      const std::size_t byte = big_endian_ ? i : unit_bytes_ - 1 - i;
      unit = unit << 8 | static_cast<unsigned char>(bytes[at + byte]);
    }
    return unit;
  };
  std::size_t at = 0;
  while (at + unit_bytes_ <= bytes.size()) {
    char32_t character = unit_at(at);
    if (unit_bytes_ == 2 && is_high_surrogate(character)) {
      if (at + 4 > bytes.size()) break;
      if (is_low_surrogate(unit_at(at + 2)))
        character = join_surrogates(character, unit_at(at += 2));
    }
    if (!is_character(character)) input_.fail({"this is not valid UTF-", unit_bytes_ * 8});
    append_utf8(text_, character);
    at += unit_bytes_;
  }
  if (at == 0) input_.fail({"the file is cut short inside a UTF-", unit_bytes_ * 8, " character"});
  return at;
}

bool TextReader::fill() {
  const std::string_view bytes = input_.peek(std::size_t{64} << 10);
  if (bytes.empty()) return false;
  if (!marked_) {
    text_.erase(0, position_);
    position_ = 0;
  }
  std::size_t used = bytes.size();
  if (unit_bytes_ > 1) {
    used = decode_wide(bytes);
  } else if (cp1252_) {
    append_cp1252(text_, bytes);
  } else {
    text_ += bytes;
  }
  input_.skip(used);
  return true;
}

bool TextReader::next_line(std::string_view& line) {
  std::size_t length = 0;
  do {
    length += std::strcspn(text_.c_str() + position_ + length, "\r\n");
    if (length > kMaxLineBytes) {
      input_.fail_at(line_number_ + 1, {"longer than the limit of ", kMaxLineBytes >> 20, " MiB"});
    }
    // One byte past the line's end is needed, to tell CR from CR LF.
  } while (position_ + length + 1 >= text_.size() && fill());

  const std::string_view rest = buffered();
  if (rest.empty() || rest == "\x1a") return false;  // DOS ended text files so.
  ++line_number_;
  line = rest.substr(0, length);
  const std::string_view end = rest.substr(length, 2);
  if (end.starts_with('\0')) {
    input_.fail_at(line_number_, {"a NUL byte: the file is damaged, or is not text; name a binary "
                                  "format with ",
                                  input_.option("format")});
  }
  position_ += length + (end == "\r\n" ? 2 : end.empty() ? 0 : 1);
  if (line.starts_with(kUtf8Mark)) line.remove_prefix(kUtf8Mark.size());  // Joined files.
  return true;
}

bool TextReader::next_filled_line(std::string_view& line) {
  while (next_line(line)) {
    line = trim(line);
    if (!line.empty()) return true;
    if (marked_ && sampled_enough(0)) break;
  }
  return false;
}

void TextReader::mark() {
  marked_ = true;
  mark_position_ = position_;
  mark_line_number_ = line_number_;
}

void TextReader::rewind() {
  marked_ = false;
  position_ = mark_position_;
  line_number_ = mark_line_number_;
}

bool TextReader::sampled_enough(std::size_t count) const {
  const std::size_t bytes = position_ - mark_position_;
  return count >= 200 || (count >= 12 && bytes > (std::size_t{1} << 19)) || bytes > kMaxLineBytes;
}

}  // namespace deltaemg::formats
