// SQLite's connections and statements, with our errors. Each serves one thread at a time.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string_view>
#include <unordered_map>

#include "base/job.hpp"
#include "store/fork.hpp"

struct fts5_api;
struct sqlite3;
struct sqlite3_file;
struct sqlite3_stmt;

namespace deltaemg::store {

struct Blob {
  std::string_view bytes;
};

/// One run of a statement. What is bound must outlive it, and a row's values last until the next.
class Query {
 public:
  Query(const Query&) = delete;
  Query& operator=(const Query&) = delete;
  ~Query();

  [[nodiscard]] bool next();
  [[nodiscard]] std::int64_t integer(int column) const;
  /// Of a text or a blob; nothing for NULL.
  [[nodiscard]] std::optional<std::string_view> optional_bytes(int column) const;
  [[nodiscard]] std::string_view bytes(int column) const {
    return optional_bytes(column).value_or("");
  }

 private:
  friend class Database;

  template <class... Values>
  Query(const class Database& database, sqlite3_stmt* statement, const Values&... values)
      : database_(database), statement_(statement) {
    [[maybe_unused]] int place = 0;
    (bind(++place, values), ...);
  }

  void bind(int place, std::int64_t value);
  void bind(int place, std::optional<std::string_view> text);
  void bind(int place, Blob blob);

  const class Database& database_;
  sqlite3_stmt* statement_;
};

class Database final : DroppedInChild {
 public:
  enum class Access : std::uint8_t { read, write, create };

  Database(std::filesystem::path path, Access access);
  ~Database();

  /// `sql` must be a literal, since its statement is kept. It serves one Query at a time.
  template <class... Values>
  [[nodiscard]] Query query(const char* sql, const Values&... values) {
    return Query(*this, prepared(sql), values...);
  }
  template <class... Values>
  void run(const char* sql, const Values&... values) {
    for (Query rows = query(sql, values...); rows.next();) continue;
  }
  /// The first value of the first row, or 0.
  template <class... Values>
  [[nodiscard]] std::int64_t number(const char* sql, const Values&... values) {
    Query rows = query(sql, values...);
    return rows.next() ? rows.integer(0) : 0;
  }
  void run_script(const char* sql);

  [[nodiscard]] bool in_transaction() const;
  /// Ends any transaction. False where that fails, and the connection is of no more use.
  bool roll_back() noexcept;
  [[nodiscard]] std::int64_t total_changes() const;
  /// Leaves the WAL's two files there on closing, without which a reader must be able to write.
  void keep_wal_files();
  /// Moves all of the WAL into the database, and empties it. False if readers hold it for so long.
  bool empty_wal(std::chrono::milliseconds patience);
  /// Replaces the contents by those of the source's open transaction, in one commit.
  void copy_from(Database& source, const Job& job);
  [[nodiscard]] fts5_api& full_text();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  /// Throws unless the code is a success.
  void check(int code) const;
  [[noreturn]] void damaged(std::string_view cause) const;

 private:
  Database() = default;  ///< Delegating to it makes a constructor that throws clean up.

  void drop() noexcept override;
  [[nodiscard]] sqlite3_file* wal_file() const;
  [[nodiscard]] int last_errno() const;
  sqlite3_stmt* prepared(const char* sql);

  std::filesystem::path path_;
  sqlite3* handle_ = nullptr;
  sqlite3_file* file_ = nullptr;
  std::unordered_map<const char*, sqlite3_stmt*> statements_;
};

}  // namespace deltaemg::store
