#include "sqlite/host.hpp"

namespace deltaemg::sql {
namespace {

std::string between(char quote, std::string_view text) {
  std::string quoted(1, quote);
  for (const char byte : text) quoted.append(byte == quote ? 2 : 1, byte);
  return quoted + quote;
}

/// The size is asked for after the pointer, which may have converted the value.
std::string bytes_at(const void* start, sqlite3_value* value) {
  if (start == nullptr) return {};
  return {static_cast<const char*>(start), static_cast<std::size_t>(host->value_bytes(value))};
}

}  // namespace

Value value_of(sqlite3_value* given, Affinity affinity) {
  // Reading converts a value in place, and the statement may use it again.
  const std::unique_ptr<sqlite3_value, void (*)(sqlite3_value*)> copy(host->value_dup(given),
                                                                      host->value_free);
  if (!copy) throw std::bad_alloc();
  sqlite3_value* value = copy.get();
  const int type =
      (affinity == Affinity::number ? host->value_numeric_type : host->value_type)(value);
  if (type == SQLITE_NULL) return {};
  if (type == SQLITE_BLOB) return Blob{bytes_at(host->value_blob(value), value)};
  if (type == SQLITE_TEXT || affinity == Affinity::text)
    return bytes_at(host->value_text(value), value);
  if (type == SQLITE_FLOAT) return host->value_double(value);
  return std::int64_t{host->value_int64(value)};
}

void set_result(sqlite3_context* context, const Value& value) {
  if (const auto* integer = std::get_if<std::int64_t>(&value))
    host->result_int64(context, *integer);
  if (const auto* real = std::get_if<double>(&value)) host->result_double(context, *real);
  if (const auto* text = std::get_if<std::string>(&value))
    host->result_text64(context, text->data(), text->size(), SQLITE_TRANSIENT, SQLITE_UTF8);
  if (const auto* blob = std::get_if<Blob>(&value))
    host->result_blob64(context, blob->bytes.data(), blob->bytes.size(), SQLITE_TRANSIENT);
}

std::string sql_name(std::string_view name) { return between('"', name); }
std::string sql_string(std::string_view text) { return between('\'', text); }

std::vector<std::string> quoted_in(std::string_view sql) {
  std::vector<std::string> words;
  for (std::size_t at = 0, last = sql.npos; (at = sql.find_first_of("'\"", at)) != sql.npos;) {
    const std::size_t end = sql.find(sql[at], at + 1);
    if (end == sql.npos) break;
    const bool is_doubled = !words.empty() && last + 1 == at && sql[last] == sql[at];
    (is_doubled ? words.back() += sql[at] : words.emplace_back()) +=
        sql.substr(at + 1, end - at - 1);
    last = end;
    at = end + 1;
  }
  return words;
}

Statement::Statement(sqlite3* database, const std::string& sql)
    : database_(database), statement_(nullptr, host->finalize) {
  sqlite3_stmt* prepared = nullptr;
  check(host->prepare_v2(database, sql.c_str(), -1, &prepared, nullptr));
  statement_.reset(prepared);
}

void Statement::bind(int place, const Value& value) {
  sqlite3_stmt* own = statement_.get();
  host->reset(own);
  host->bind_null(own, place);
  if (const auto* integer = std::get_if<std::int64_t>(&value))
    host->bind_int64(own, place, *integer);
  if (const auto* real = std::get_if<double>(&value)) host->bind_double(own, place, *real);
  if (const auto* text = std::get_if<std::string>(&value))
    check(host->bind_text64(own, place, text->data(), text->size(), SQLITE_TRANSIENT, SQLITE_UTF8));
  if (const auto* blob = std::get_if<Blob>(&value))
    check(host->bind_blob64(own, place, blob->bytes.data(), blob->bytes.size(), SQLITE_TRANSIENT));
}

bool Statement::next() {
  const int code = host->step(statement_.get());
  check(code);
  return code == SQLITE_ROW;
}

int Statement::integer(int column) const { return host->column_int(statement_.get(), column); }

std::string Statement::text(int column) const {
  const unsigned char* start = host->column_text(statement_.get(), column);
  return start != nullptr ? reinterpret_cast<const char*>(start) : "";
}

void Statement::check(int code) const {
  if (code != SQLITE_OK && code != SQLITE_ROW && code != SQLITE_DONE)
    throw Refusal(host->errmsg(database_));
}

}  // namespace deltaemg::sql
