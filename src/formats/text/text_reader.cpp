#include "formats/text/text_reader.hpp"

#include <array>
#include <cstring>
#include <utility>

namespace deltaemg::formats {
namespace {

using namespace std::string_view_literals;

/// Takes a byte-order mark. Without one or the caller's word, text is UTF-8.
std::string take_encoding(Input& input) {
  // UTF-32's marks first: one of them starts as UTF-16's does.
  constexpr std::array<std::pair<std::string_view, const char*>, 5> kMarks{
      {{"\xff\xfe\0\0"sv, "utf-32le"},
       {"\0\0\xfe\xff"sv, "utf-32be"},
       {"\xff\xfe", "utf-16le"},
       {"\xfe\xff", "utf-16be"},
       {kUtf8Mark, "utf-8"}}};
  const auto& given = input.options().encoding;
  for (const auto& [mark, name] : kMarks) {
    if (input.glance(mark.size()) != mark) continue;
    const auto read = Decoder(given.value_or(name)).whole(mark);
    if (read != "" && read != kUtf8Mark)
      input.refuse("encoding", {"says ", excerpt(*given), ", but the file is marked as ", name});
    input.skip(mark.size());
    return name;
  }
  return given.value_or("utf-8");
}

}  // namespace

TextReader::TextReader(Input& input)
    : input_(input), encoding_(take_encoding(input)), decoder_(encoding_) {
  input.count_lines();
  std::string_view line;
  for (auto left = input.options().skip_lines.value_or(0); left > 0 && next_line(line);) --left;
}

bool TextReader::fill() {
  constexpr std::size_t kStep = std::size_t{64} << 10;
  const std::string_view bytes = input_.glance(kStep, before_waiting_);
  if (bytes.empty()) return false;
  const std::size_t done = marked_ ? std::exchange(mark_position_, 0) : position_;
  text_.erase(0, done);
  position_ -= done;
  std::string_view rest = bytes.substr(0, kStep - 1);
  const std::size_t offered = rest.size();
  const bool is_short = bytes.size() < kStep;
  decoder_.append(text_, rest, is_short && input_.ended());
  if (rest.size() == offered && is_short && !input_.ended()) {
    input_.peek(offered + 1);  // The pause came within a character.
  } else if (rest.size() == offered) {
    input_.fail({"the text is cut short or is not ", printable(encoding_), ", at ",
                 excerpt(rest.substr(0, 8)), "; name its encoding with ",
                 input_.option("encoding")});
  }
  input_.skip(offered - rest.size());
  return true;
}

std::string_view TextReader::ahead(std::size_t size) {
  while (text_.size() - position_ < size && fill()) {
  }
  return std::string_view(text_).substr(position_);
}

std::string_view TextReader::glance(std::size_t size) {
  const auto pauses = [&] {
    return input_.is_live() && text_.find('\n', position_) != std::string::npos && input_.pauses();
  };
  while (text_.size() - position_ < size && !pauses() && fill()) {
  }
  return ahead(0);
}

void TextReader::fail_nul(std::size_t line) const {
  input_.fail_at(line, {"a NUL byte: the file is damaged, or is not UTF-8 text; for UTF-16, pass ",
                        input_.option("encoding", "utf-16le"), ", or name a binary format with ",
                        input_.option("format")});
}

bool TextReader::next_line(std::string_view& line) {
  std::size_t length = 0;
  do {
    length += std::strcspn(text_.c_str() + position_ + length, "\r\n");
    if (length > kMaxLineBytes) {
      input_.fail_at(line_number_ + 1, {"longer than the limit of ", kMaxLineBytes >> 20, " MiB"});
    }
    // One byte past a CR is needed, to tell it from CR LF.
  } while (position_ + length + (text_[position_ + length] == '\r' ? 1 : 0) >= text_.size() &&
           fill());

  const std::string_view rest = ahead(0);
  if (rest.empty() || rest == "\x1a") return false;  // DOS ended text files so.
  ++line_number_;
  line = rest.substr(0, length);
  const std::string_view end = rest.substr(length, 2);
  if (end.starts_with('\0')) fail_nul(line_number_);
  position_ += length + (end == "\r\n" ? 2 : end.empty() ? 0 : 1);
  if (line.starts_with(kUtf8Mark)) line.remove_prefix(kUtf8Mark.size());  // Joined files.
  return true;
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

// A title or a header tells too little of the rows below it.
bool TextReader::pauses_after_a_vector() const {
  if (!input_.is_live() || text_.find('\n', position_) != std::string::npos) return false;
  std::string_view line =
      trim(std::string_view(text_).substr(mark_position_, position_ - mark_position_));
  const std::size_t start = line.rfind('\n') + 1;
  line.remove_prefix(start);
  if (line.starts_with('#')) return false;
  std::size_t items = 0;
  std::size_t numbers = 0;
  bool counts = start == 0 && input_.options().header != false;  // As pandas' header does.
  while (!line.empty()) {
    const std::string_view item = line.substr(0, line.find_first_of(",;| \t[]{}()\""));
    line.remove_prefix(std::min(item.size() + 1, line.size()));
    items += item.empty() ? 0 : 1;
    if (!parse_number(item)) continue;
    counts &= item == std::to_string(numbers);
    ++numbers;
  }
  const bool is_vector =
      2 * numbers > items || numbers >= input_.options().expected_dim.value_or(2);
  return is_vector && !(counts && numbers > 2) && input_.pauses();
}

bool TextReader::sampled_enough(std::size_t count) const {
  const std::size_t bytes = position_ - mark_position_;
  return count >= 200 || (count >= 12 && bytes > (std::size_t{1} << 19)) || bytes > kMaxLineBytes ||
         pauses_after_a_vector();
}

}  // namespace deltaemg::formats
