// Gathers a file's rows into batches: their values, ids, labels, keys and attributes.
#pragma once

#include <span>

#include "formats/attribute_collector.hpp"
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
/// As `id_source_for`; but beside keys, which name the rows, only a column "id" holds ids.
IdSource id_source_for(const ReadOptions& options, std::string_view name);

/// A label as UTF-8. `where` is "line" or "row".
std::string checked_label(const Input& input, std::string_view where, std::size_t number,
                          std::string_view label);

class RowCollector {
 public:
  /// `unit` is what errors count: "line" or "row".
  explicit RowCollector(const Input& input, NumberStyle style = {}, std::string_view unit = "line");

  [[nodiscard]] bool wants_more() const { return rows_ < input_.max_rows(); }
  [[nodiscard]] std::size_t rows() const { return rows_; }
  /// Starts a row. Returns the place of the first item that is no value, if any.
  std::optional<std::size_t> add_values(std::size_t line, std::span<const std::string_view> items);
  /// Starts a row, and throws for an item that is no value.
  void add_vector(std::size_t line, std::span<const std::string_view> items);
  /// Starts a row with a copy of one that is already read.
  void add_row(const Matrix& values, std::size_t row);
  /// Starts a row whose vector is skipped. One byte stands in for it, and counts the row.
  void add_bare_row() { *start_row(Scalar::uint8, 1) = 0; }
  /// Why `item` is no value.
  [[nodiscard]] std::string complaint(std::string_view item) const;
  /// `place` is the ids' column or key, as the caller would give it.
  void expect_ids(IdSource source, std::string place) {
    id_source_ = source;
    id_place_ = std::move(place);
  }
  void add_id(std::size_t line, std::string_view text);
  /// Earlier rows that have no label get an empty one.
  void add_label(std::size_t line, std::string_view text);
  /// Whether a batch has been handed over, which settles what the later ones hold.
  [[nodiscard]] bool settled() const { return settled_; }
  void add_key(std::size_t line, std::string_view text);
  /// One for each column of the option `attributes`. Each row gives each a value.
  [[nodiscard]] std::span<AttributeCollector> attributes() { return attributes_; }
  void note(Pieces text) { file_.notes.push_back(concat(text)); }

  VectorFile finish();

 private:
  enum class IdUse : std::uint8_t { ids, labels, row_numbers, nothing };

  char* start_row(Scalar type, std::size_t dim);
  [[noreturn]] void fail_at(std::size_t line, Pieces cause) const;
  [[nodiscard]] IdUse choose_id_use();
  void check_row_numbers();
  VectorFile take_batch();

  const Input& input_;
  NumberStyle style_;
  std::string_view unit_;
  VectorFile file_;
  std::size_t batch_bytes_ = 0;
  bool settled_ = false;
  std::size_t rows_ = 0;
  std::size_t first_line_ = 0;
  IdSource id_source_ = IdSource::none;
  std::string id_place_;
  std::vector<std::string> text_ids_;
  IdUse id_use_ = IdUse::ids;
  Id next_row_number_ = 0;
  std::vector<AttributeCollector> attributes_;
};

}  // namespace deltaemg::formats
