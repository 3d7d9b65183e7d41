// A table's text as rows of cells (RFC 4180, and what spreadsheets, R and psql make of it).
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "formats/text/text_reader.hpp"

namespace deltaemg::formats {

/// The delimiter that stands for any run of spaces and tabs.
inline constexpr char kBlanks = ' ';

class Records {
 public:
  Records(TextReader& text, char delimiter) : text_(text), delimiter_(delimiter) {}

  /// Reads the next line, which may be blank. False at the end.
  bool next();
  /// Trimmed, without their outer quotes. They hold until the next call.
  [[nodiscard]] const std::vector<std::string_view>& cells() const { return cells_; }
  /// Empty past the last.
  std::string_view operator[](std::size_t at) const { return at < cells_.size() ? cells_[at] : ""; }
  /// A cell as text, with its inner quotes unescaped. Spaces within its quotes belong to it.
  [[nodiscard]] std::string unescaped(std::size_t cell) const;
  /// Whether the cell is in quotes, and not merely because all are.
  [[nodiscard]] bool is_marked_as_text(std::size_t cell) const;
  /// The line that the record starts on.
  [[nodiscard]] std::size_t line() const { return first_line_; }
  [[nodiscard]] bool blank() const;
  /// Whether it is a ruled line, Markdown's fence, or psql's count of rows.
  [[nodiscard]] bool decoration() const;
  /// Whether it starts with "#", and is no spreadsheet error such as "#N/A".
  [[nodiscard]] bool hashed() const;

 private:
  struct Span {
    std::size_t start;
    std::size_t end;
    bool quoted;
  };

  [[nodiscard]] bool is_padding(std::size_t at) const;
  [[nodiscard]] std::size_t skip_padding(std::size_t at) const;
  [[nodiscard]] bool ends_cell(std::size_t at) const;
  bool take_quoted(std::size_t& at);
  bool take_bracketed(std::size_t& at);
  void take_plain(std::size_t& at);
  void join_next_line();

  TextReader& text_;
  char delimiter_;
  std::string_view record_;
  std::string joined_;  ///< The record, where it has several lines.
  bool brackets_close_ = true;
  std::size_t first_line_ = 0;
  std::vector<Span> spans_;
  std::vector<std::string_view> cells_;
};

/// The delimiter that the caller or the file names, or else the one that finds the most numbers.
char choose_delimiter(TextReader& text);

}  // namespace deltaemg::formats
