// The SQLite that has loaded the extension. It need not be the copy that a store uses, and one
// process may have several, so every call goes through `host`.
#pragma once

#define SQLITE_CORE 1  // Leaves out the macros that assume one host.
#include <sqlite3ext.h>

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

namespace deltaemg::sql {

/// Of the callback that is running.
inline thread_local const sqlite3_api_routines* host = nullptr;

struct Refusal : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Runs a callback's work, which returns SQLite's code, and lets no exception out.
template <class Work>
int called_by(const sqlite3_api_routines* caller, char** message, Work work) noexcept {
  const sqlite3_api_routines* outer = std::exchange(host, caller);
  int code = SQLITE_ERROR;
  try {
    code = work();
  } catch (const std::bad_alloc&) {
    code = SQLITE_NOMEM;
  } catch (const std::exception& error) {
    if (message != nullptr) host->free(std::exchange(*message, host->mprintf("%s", error.what())));
  }
  host = outer;
  return code;
}

struct Blob {
  std::string bytes;
};
using Value = std::variant<std::monostate, std::int64_t, double, std::string, Blob>;

/// What SQLite turns a value into, where it can, before it compares it with a column.
enum class Affinity : std::uint8_t { none, number, text };

Value value_of(sqlite3_value* given, Affinity affinity);
void set_result(sqlite3_context* context, const Value& value);

std::string sql_name(std::string_view name);
std::string sql_string(std::string_view text);
/// All that the SQL has in single or double quotes.
std::vector<std::string> quoted_in(std::string_view sql);

class Statement {
 public:
  Statement(sqlite3* database, const std::string& sql);

  /// Starts it afresh.
  void bind(int place, const Value& value);
  bool next();
  [[nodiscard]] int integer(int column) const;
  [[nodiscard]] std::string text(int column) const;

 private:
  void check(int code) const;

  sqlite3* database_;
  std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> statement_;
};

}  // namespace deltaemg::sql
