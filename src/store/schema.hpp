// The attributes' names and types, which all of a store's parts share.
#pragma once

#include <map>
#include <span>
#include <string>

#include "deltaemg/results.hpp"
#include "rows/records.hpp"

namespace deltaemg::store {

/// It is a table with one made-up row, so that an index's own rules judge new values, conditions
/// and names. That row has the id 0, which no real one has.
class Schema {
 public:
  Schema() = default;
  explicit Schema(Records sample) : sample_(std::move(sample)) {}

  /// The schema after a change that gave `admitted`: `sample()` with some rows' columns put in.
  [[nodiscard]] static Schema of(const Records& admitted);

  [[nodiscard]] const Records& sample() const { return sample_; }
  [[nodiscard]] std::vector<AttributeInfo> columns() const;
  /// Those records, with a column without values for each that they lack.
  [[nodiscard]] Records widened(const Records& records) const;
  /// Throws InvalidArgument where the condition is wrong for a store of so many rows.
  void check(const Condition& where, std::size_t rows) const;

  friend bool operator==(const Schema& a, const Schema& b);

 private:
  Records sample_;
};

/// Collects the attributes of rows from several tables, in the types of the schema.
class Collector {
 public:
  explicit Collector(const Schema& schema) : schema_(schema) {}

  void add(const Records& from, std::span<const Id> ids);
  /// Returns `records` with all that was collected, which it then forgets.
  [[nodiscard]] Records move_into(const Records& records);

 private:
  struct Values {
    std::vector<Id> ids;
    Column column;
  };

  const Schema& schema_;
  std::map<std::string, Values> values_;
};

/// The attributes as an index file has them.
std::string encode_attributes(const Records& records);
/// Only the columns in which real rows have values.
std::string encode_for_log(const Records& admitted);
/// Throws InvalidArgument.
Records decode_attributes(std::string_view bytes);

}  // namespace deltaemg::store
