// Gathers the rows of a text file: their values, ids and labels.
#pragma once

#include <span>

#include "formats/input.hpp"
#include "formats/numbers.hpp"

namespace deltaemg::formats {

/// How sure it is that a column or key holds ids.
enum class IdSource : std::uint8_t {
  none,
  row_numbers,  ///< No name: dropped if it only counts the rows, or repeats.
  guessed,      ///< A name such as "user_id": dropped if it repeats.
  named,        ///< "id": kept, as labels if they are not whole numbers.
  required,     ///< The caller's choice: anything but ids is an error.
};

/// What a column's or key's name says of it.
IdSource id_source_for(std::string_view name);
/// Lower for a name that is more surely a label's; npos for any other.
std::size_t label_rank(std::string_view name);
bool is_vector_name(std::string_view name);

/// A label as UTF-8. `where` is "line" or "row".
std::string checked_label(const Input& input, std::string_view where, std::size_t number,
                          std::string_view label);

class RowCollector {
 public:
  explicit RowCollector(const Input& input, NumberStyle style = {});

  [[nodiscard]] bool wants_more() const { return rows_ < input_.max_rows(); }
  [[nodiscard]] std::size_t rows() const { return rows_; }
  /// Starts a row. Returns the place of the first item that is no value, if any.
  std::optional<std::size_t> add_values(std::size_t line, std::span<const std::string_view> items);
  /// Starts a row, and throws for an item that is no value.
  void add_vector(std::size_t line, std::span<const std::string_view> items);
  /// Why `item` is no value.
  [[nodiscard]] std::string complaint(std::string_view item) const;
  /// `place` is the ids' column or key, as the caller would give it.
  void expect_ids(IdSource source, std::string place) {
    id_source_ = source;
    id_place_ = std::move(place);
  }
  void add_id(std::size_t line, std::string_view text);
  void add_label(std::size_t line, std::string_view text);
  void note(Pieces text) { file_.notes.push_back(concat(text)); }

  VectorFile finish();

 private:
  void settle_ids();

  const Input& input_;
  NumberStyle style_;
  VectorFile file_;
  std::size_t rows_ = 0;
  std::size_t first_line_ = 0;
  IdSource id_source_ = IdSource::none;
  std::string id_place_;
  std::vector<std::string> text_ids_;
};

}  // namespace deltaemg::formats
