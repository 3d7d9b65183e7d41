// A plan and its operands, as a call of the library and the tests that remain.
#pragma once

#include <map>
#include <set>

#include "sqlite/plan.hpp"

namespace deltaemg::sql {

/// SQLite itself compares, so its collations and its LIKE hold.
struct Check {
  [[nodiscard]] bool passes(const Value& cell);

  std::size_t column;
  /// Whether a row that fails it is followed only by rows that fail.
  bool is_final;
  Statement comparison;
};

class Request {
 public:
  Request(const Table& table, const Plan& plan, sqlite3_value** operands);

  [[nodiscard]] bool is_search() const { return !vector.empty() || has_words; }

  Options options;
  std::vector<float> vector;
  bool has_words = false;
  std::optional<std::int64_t> k;
  /// How many rows LIMIT and OFFSET will take, or 0.
  std::int64_t page = 0;
  /// A comparison with NULL, which no row passes.
  bool is_hopeless = false;
  std::vector<Check> checks;
  /// The options and the MATCHes, by their columns.
  std::map<std::size_t, Value> arguments;
  /// For each attribute that is read, its place in an answer.
  std::map<std::size_t, std::size_t> places;

 private:
  void add_argument(std::size_t column, Value given);
  void add_choices(const Field& field, const std::vector<Value>& choices);
  void add_comparison(const Term& term, Value operand);
  void add_condition(const Field& field, const char* sign, deltaemg_value operand);

  const Table& table_;
  std::vector<deltaemg_value> conditions_;
  std::optional<std::set<std::string>> keys_;
  std::optional<std::set<std::int64_t>> ids_;
};

}  // namespace deltaemg::sql
