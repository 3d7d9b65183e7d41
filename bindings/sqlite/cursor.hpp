// The rows of one request. It fetches more for as long as more are wanted.
#pragma once

#include "sqlite/request.hpp"

namespace deltaemg::sql {

class Cursor : public sqlite3_vtab_cursor {
 public:
  explicit Cursor(Table& table) : sqlite3_vtab_cursor{&table}, table_(table) {}

  void start(int plan_number, const Plan& plan, sqlite3_value** operands);
  void advance();
  [[nodiscard]] bool is_done() const { return at_ >= rows_.size(); }
  [[nodiscard]] Value cell(std::size_t column) const { return cell_at(column, rows_[at_]); }

 private:
  void fill();
  void fetch_nearest();
  void fetch_further();
  void fetch_page();
  /// Finds the rows of the answer that pass the checks.
  void take(Answer answer);
  [[nodiscard]] Value cell_at(std::size_t column, std::size_t row) const;
  [[nodiscard]] Value item_of(const char* part, std::size_t row) const;
  [[nodiscard]] Value vector_at(std::size_t row) const;
  /// A store's key, or an index's id.
  [[nodiscard]] Value name_at(std::size_t row) const { return cell_at(0, row); }

  Table& table_;
  Collection collection_;
  std::optional<Request> request_;
  /// How many rows the latest call asked for.
  std::int64_t depth_ = 0;
  bool has_more_ = false;
  Answer answer_;
  std::vector<std::size_t> rows_;
  std::size_t at_ = 0;
  std::set<std::string> seen_;
};

}  // namespace deltaemg::sql
