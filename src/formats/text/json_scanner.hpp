// JSON (RFC 8259), one row at a time: values one after another, or the items of an array of rows,
// which may lie in an object, as in the answers of embedding services.
#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "formats/text/text_reader.hpp"

namespace deltaemg::formats {

/// An array's items or an object's members, each as its text.
struct JsonParts {
  std::vector<std::string> keys;
  std::vector<std::string_view> values;

  /// The first member of that name.
  [[nodiscard]] std::optional<std::string_view> find(std::string_view key) const {
    const auto at = static_cast<std::size_t>(std::ranges::find(keys, key) - keys.begin());
    return at < keys.size() ? std::optional(values[at]) : std::nullopt;
  }
};

/// Takes one value off the front of `text`, and returns null; or else stops where the text is not
/// JSON, and returns what it expected there. Whoever uses a bare word checks it, since Python also
/// writes NaN.
const char* take_json(std::string_view& text, JsonParts& parts);
/// The parts of as much of a value as is JSON.
JsonParts json_parts(std::string_view value);

class JsonScanner {
 public:
  explicit JsonScanner(TextReader& text) : text_(text), next_line_(text.line_number() + 1) {}

  /// The next row, or nothing at the end. It and its parts hold until the next call.
  std::optional<std::string_view> next_row(JsonParts& parts);
  /// The line that the row starts on.
  [[nodiscard]] std::size_t line() const { return line_; }
  /// A string without its quotes and escapes, nothing for null, and any other value as it stands.
  [[nodiscard]] std::string text_of(std::string_view value) const;

 private:
  /// The next character that is not white space, or 0 at the end.
  char peek();
  bool accept(char mark);
  void expect(char mark, std::string_view wanted);
  std::string_view take(JsonParts& parts);
  /// Passes over members, to the rows of the wrapper or past its end.
  void pass_members(bool at_start);
  [[noreturn]] void fail_expecting(std::string_view wanted, std::string_view found) const;

  TextReader& text_;
  std::size_t next_line_;
  std::size_t line_ = 0;
  std::size_t last_size_ = 0;
  bool in_array_ = false;
  std::optional<std::string> wrapper_key_;
};

}  // namespace deltaemg::formats
