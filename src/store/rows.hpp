// The rows of one Reading, by their ids: wherever each lies, and which of them a filter keeps.
#pragma once

#include "deltaemg/store.hpp"
#include "index/query/restriction.hpp"
#include "store/session.hpp"

namespace deltaemg::store {

/// What the table `rows` holds of one.
struct NamedRow {
  /// Of a query for id, key, checksum and text. Throws FormatError.
  static NamedRow of(const Query& row, const Database& database);
  static std::optional<NamedRow> find(Database& database, std::string_view key);
  static NamedRow at(Database& database, Id id);
  static void insert(Database& database, Id id, std::string_view key,
                     std::optional<std::string_view> text);

  Id id;
  std::string key;
  std::optional<std::string> text;
};

/// Throws NotFound.
std::vector<Id> ids_of(Database& database, std::span<const std::string> keys);

class RowReader {
 public:
  explicit RowReader(const Reading& its_reading);

  /// Of that place in the view's parts, or past them, of the log.
  [[nodiscard]] const Records& records(std::size_t place);
  [[nodiscard]] std::vector<float> vectors(std::span<const Id> ids);
  /// Of a column of the schema. The value of kNoId is missing.
  [[nodiscard]] Column values(const Attribute& column, std::span<const Id> ids);
  /// Those of the schema that a selector names. Throws InvalidArgument.
  [[nodiscard]] std::vector<Column> attributes(const Selector& selector, std::span<const Id> ids);
  [[nodiscard]] Table table(std::span<const Id> ids, const Selector& selector);

  const Reading& reading;

 private:
  std::vector<std::shared_ptr<const Records>> records_;
};

/// The rows that are there, meet a condition, and have one of some keys.
class RowFilter {
 public:
  /// `allowed` is null, or the ids of those keys. Throws InvalidArgument for a wrong condition.
  RowFilter(RowReader& reader, Condition where, AllowedIds* allowed);

  [[nodiscard]] Restriction restriction(const Part& part) const;
  /// Of a row that is there.
  [[nodiscard]] bool passes(Id id);
  /// For any row of the log, from any thread.
  [[nodiscard]] std::function<bool(Id)> log_test();

  [[nodiscard]] std::size_t count();
  [[nodiscard]] std::vector<Id> ids();  ///< Ascending.

 private:
  [[nodiscard]] const Matcher& matcher(std::size_t place);
  template <class Take>
  void for_each_selection(Take take) const;
  [[nodiscard]] std::vector<Id> logged_ids();

  RowReader& reader_;
  const View& view_;
  Condition where_;
  AllowedIds* allowed_;
  std::vector<std::optional<Matcher>> matchers_;
};

/// Null where the selector names no keys.
std::unique_ptr<AllowedIds> allowed_by(Database& database, const Selector& selector);

Table list_rows(const Reading& reading, const ListOptions& options);

}  // namespace deltaemg::store
