// A text file as UTF-8 lines, whatever its encoding and line ends.
#pragma once

#include <string>
#include <string_view>

#include "formats/input.hpp"

namespace deltaemg::formats {

inline constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";

class TextReader {
 public:
  /// Passes over a byte-order mark and `skip_lines`.
  explicit TextReader(Input& input);

  /// False at the end. `line` holds until the next call.
  bool next_line(std::string_view& line);
  /// The number, from 1, of the last line returned.
  [[nodiscard]] std::size_t line_number() const { return line_number_; }

  /// For a reader that is not line by line: at least `size` bytes, or all that remain.
  std::string_view ahead(std::size_t size);
  /// The same, but only up to a pause of a live source, once there is a whole line.
  std::string_view glance(std::size_t size);
  void skip(std::size_t size) { position_ += size; }

  /// Looks ahead: `rewind` comes back to where `mark` was called.
  void mark();
  void rewind();
  /// Whether `count` rows since the mark are enough to judge the file by.
  [[nodiscard]] bool sampled_enough(std::size_t count) const;

  /// What to do whenever a live source keeps the reader waiting.
  void before_waiting(std::function<void()> action) { before_waiting_ = std::move(action); }

  [[nodiscard]] Input& input() const { return input_; }

  [[noreturn]] void fail_nul(std::size_t line) const;

 private:
  bool fill();
  [[nodiscard]] bool pauses_after_a_vector() const;

  Input& input_;
  std::string encoding_;
  Decoder decoder_;
  std::function<void()> before_waiting_;
  std::string text_;
  std::size_t position_ = 0;
  std::size_t line_number_ = 0;
  bool marked_ = false;
  std::size_t mark_position_ = 0;
  std::size_t mark_line_number_ = 0;
};

}  // namespace deltaemg::formats
