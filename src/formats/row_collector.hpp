// Gathers a file's rows into batches: their values, ids, labels, keys and attributes.
#pragma once

#include <span>

#include "formats/roles.hpp"

namespace deltaemg::formats {

/// A label as UTF-8. `number` is its line or row.
std::string checked_label(const Input& input, std::size_t number, std::string_view label);

class RowCollector {
 public:
  explicit RowCollector(const Input& input, NumberStyle style = {})
      : input_(input), style_(style) {}

  /// Says what the rows have beside their values.
  void use(const RoleChooser& chooser);
  void name_labels(std::string_view column) { used_.label = printable(column); }
  /// For columns that only this file can have.
  void forget_coordinates() { used_.coordinates = {}; }

  [[nodiscard]] bool wants_more() const { return rows_ < input_.max_rows(); }
  [[nodiscard]] std::size_t rows() const { return rows_; }
  /// Starts a row. Returns the place of the first item that is no value, if any.
  std::optional<std::size_t> add_values(std::size_t line, std::span<const std::string_view> items);
  /// Starts a row, and throws for an item that is no value.
  void add_vector(std::size_t line, std::span<const std::string_view> items);
  /// Starts a row, and returns the place for its values.
  char* start_row(Scalar type, std::size_t dim);
  /// Starts a row whose vector is skipped. One byte stands in for it, and counts the row.
  void add_bare_row() { *start_row(Scalar::uint8, 1) = 0; }
  /// Why `item` is no value.
  [[nodiscard]] std::string complaint(std::string_view item) const;
  void add_id(std::size_t line, std::string_view text);
  /// Earlier rows that have no label get an empty one.
  void add_label(std::size_t line, std::string_view text);
  /// Whether a batch has been handed over, which settles what the later ones hold.
  [[nodiscard]] bool settled() const { return settled_; }
  void add_key(std::size_t line, std::string_view text);
  /// One for each attribute of the roles. Each row gives each a value.
  [[nodiscard]] std::span<AttributeCollector> attributes() { return attributes_; }

  /// Hands over the rows so far, before a wait for more.
  void flush();
  VectorFile finish();

 private:
  enum class IdUse : std::uint8_t { ids, labels, keys, row_numbers, nothing };

  [[nodiscard]] bool batch_is_full() const;
  void settle_precision(double share);
  [[nodiscard]] IdUse choose_id_use();
  void check_row_numbers();
  [[nodiscard]] bool ids_are_keys() const;
  /// As an index would take it.
  [[nodiscard]] std::optional<Id> plain_id(std::string_view text) const;
  void turn_ids_into_keys();
  VectorFile take_batch();

  const Input& input_;
  NumberStyle style_;
  VectorFile file_;
  ColumnRoles used_;
  /// Of text, until the first rows show that float32 will do.
  Scalar real_type_ = Scalar::float64;
  bool on_trial_ = false;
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
