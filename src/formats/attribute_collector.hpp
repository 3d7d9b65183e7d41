// Gathers one attribute's values, and works out their type.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/times.hpp"
#include "formats/input.hpp"

namespace deltaemg::formats {

/// One item of the option `attributes`.
struct AttributeChoice {
  std::string column;
  std::optional<ColumnType> type;
  std::size_t at = 0;  ///< The column's place, once it is found.
  bool remembered = false;
};

AttributeChoice parse_attribute(std::string_view item);
/// Throws InvalidArgument.
std::vector<AttributeChoice> parse_attribute_list(const ReadOptions& options);

/// A label, a key or a string, as UTF-8. `number` is its line or row.
std::string checked_text(const Input& input, std::size_t number, std::string_view text);
/// A number, Boolean or string as a table would have it; empty if it is missing.
std::string text_at(const Column& column, std::size_t row);

/// What a value's text leaves open.
enum class Spelling : std::uint8_t {
  cell,     ///< A table's: it may be of any type, and is missing if it is empty.
  quoted,   ///< The same, but among strings it is never missing.
  string,   ///< A JSON string: it is a string, or a timestamp.
  literal,  ///< Other JSON: a number, a Boolean, a list, or empty for null.
  absent,   ///< The row has no such member.
};

class AttributeCollector {
 public:
  AttributeCollector(const Input& input, const AttributeChoice& choice, NumberStyle style);

  /// What the batch's values take so far.
  [[nodiscard]] std::size_t bytes() const { return bytes_; }

  void add_text(std::size_t line, std::string_view text, Spelling spelling);
  /// For a file that stores types. `number` is the row's in the file.
  void add_value(std::size_t number, ColumnType declared, Column& from, std::size_t row);
  /// The batch's values. The first call settles the type. Nothing for a remembered attribute that
  /// no row has had.
  std::optional<Column> take();
  /// Throws if the caller named it, and no row has had it.
  void check_seen() const;

 private:
  struct Text {
    std::string text;
    std::size_t line;
    Spelling spelling;
  };

  /// False, and appends nothing, where the value is not of the column's type.
  [[nodiscard]] bool append(Column& column, const Text& value) const;
  /// Appends the batch's values, up to the first that does not fit, which it returns.
  [[nodiscard]] const Text* fill(Column& column) const;
  /// The first value that is not of that type, where most are.
  [[nodiscard]] const Text* stray_among(ColumnType type) const;
  void order_dates(Column& column);
  /// With `as`, it ends in the option that names that type.
  [[noreturn]] void fail_value(const Text& value, Pieces cause, const char* as = nullptr) const;
  [[nodiscard]] Column infer() const;
  [[noreturn]] void fail_type(const Text& value) const;

  const Input& input_;
  std::string name_;
  std::optional<ColumnType> type_;
  bool named_type_;  ///< Whether the caller chose the type, so that looser spellings count.
  bool all_missing_ = false;  ///< Whether the type was settled without any value.
  bool remembered_;
  bool seen_ = false;
  /// Those that all the dates so far allow.
  std::vector<DateOrder> orders_{DateOrder::dmy, DateOrder::mdy, DateOrder::ymd};
  NumberStyle style_;
  std::vector<Text> texts_;
  Column typed_;
  std::size_t bytes_ = 0;
};

}  // namespace deltaemg::formats
