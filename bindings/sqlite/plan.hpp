// Which of a query's constraints the table takes, and what that costs.
#pragma once

#include <optional>

#include "sqlite/table.hpp"

namespace deltaemg::sql {

/// An operator beside SQLite's own.
inline constexpr int kInList = 0;

/// A constraint that the table has taken. Its operand is an argument of xFilter.
struct Term {
  /// Whether the library can test it. The cursor tests any other on the rows that it gets.
  [[nodiscard]] bool goes_in(const Field& field) const;
  /// As SQL writes it, or null.
  [[nodiscard]] const char* sign() const;
  [[nodiscard]] bool is_pattern() const;
  [[nodiscard]] bool is_inequality() const;
  [[nodiscard]] bool is_page() const;

  std::size_t column;
  int op;
  std::string collation;
};

/// It travels as text in SQLite's program, where EXPLAIN shows it.
struct Plan {
  static Plan parse(const char* text);
  /// Nothing, unless the text is that of a plan with k.
  static std::optional<std::size_t> rechecks_if_counted(const std::string& text);
  [[nodiscard]] std::string text() const;
  [[nodiscard]] bool reads(std::size_t column) const;

  bool has_k = false;
  /// How many of the terms SQLite tests once more.
  std::size_t rechecks = 0;
  std::uint64_t used_columns = 0;
  std::vector<Term> terms;
};

/// xBestIndex.
int choose_plan(Table& table, sqlite3_index_info& query);

}  // namespace deltaemg::sql
