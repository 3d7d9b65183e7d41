#include "store/sqlite.hpp"

#include <sqlite3.h>

#include <cerrno>
#include <memory>
#include <system_error>

#include "deltaemg/error.hpp"

namespace deltaemg::store {
namespace {

/// Writers take turns by a lock of ours, so SQLite's own are only held during a recovery, or by the
/// last connection as it closes.
constexpr int kBusyMilliseconds = 60'000;

template <class Call>
auto unforked(Call call) {
  const ForkGuard guard;
  return call();
}

}  // namespace

Query::~Query() {
  const ForkGuard guard;
  sqlite3_reset(statement_);
}

bool Query::next() {
  const int code = unforked([&] { return sqlite3_step(statement_); });
  database_.check(code);
  return code == SQLITE_ROW;
}

std::int64_t Query::integer(int column) const { return sqlite3_column_int64(statement_, column); }

std::optional<std::string_view> Query::optional_bytes(int column) const {
  if (sqlite3_column_type(statement_, column) == SQLITE_NULL) return std::nullopt;
  const auto* start = static_cast<const char*>(sqlite3_column_blob(statement_, column));
  if (start == nullptr) return "";
  return std::string_view(start,
                          static_cast<std::size_t>(sqlite3_column_bytes(statement_, column)));
}

void Query::bind(int place, std::int64_t value) {
  database_.check(sqlite3_bind_int64(statement_, place, value));
}

void Query::bind(int place, std::optional<std::string_view> text) {
  const char* start = !text ? nullptr : text->empty() ? "" : text->data();
  database_.check(sqlite3_bind_text64(statement_, place, start, text ? text->size() : 0,
                                      SQLITE_STATIC, SQLITE_UTF8));
}

void Query::bind(int place, Blob blob) {
  database_.check(sqlite3_bind_blob64(statement_, place,
                                      blob.bytes.empty() ? "" : blob.bytes.data(),
                                      blob.bytes.size(), SQLITE_STATIC));
}

Database::Database(std::filesystem::path path, Access access) : Database() {
  path_ = std::move(path);
  const int flags = access == Access::read    ? SQLITE_OPEN_READONLY
                    : access == Access::write ? SQLITE_OPEN_READWRITE
                                              : SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE;
  {
    const ForkGuard guard;
    check(sqlite3_open_v2(path_.c_str(), &handle_, flags | SQLITE_OPEN_NOMUTEX, nullptr));
    check(sqlite3_file_control(handle_, "main", SQLITE_FCNTL_FILE_POINTER, &file_));
    sqlite3_busy_timeout(handle_, kBusyMilliseconds);
    enlist(guard);
  }
  // `compact` erases by other means, so freed pages need not be written again.
  run_script(
      "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA trusted_schema = OFF;"
      "PRAGMA secure_delete = OFF; PRAGMA cell_size_check = ON;"
      "PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 20000000");
}

Database::~Database() {
  const ForkGuard guard;
  delist(guard);
  if (handle_ == nullptr) return;
  for (const auto& [sql, statement] : statements_) sqlite3_finalize(statement);
  sqlite3_close(handle_);
}

sqlite3_file* Database::wal_file() const {
  sqlite3_file* wal = nullptr;
  if (file_ != nullptr) sqlite3_file_control(handle_, "main", SQLITE_FCNTL_JOURNAL_POINTER, &wal);
  return wal;
}

// Closing the connection could roll back or checkpoint, so only its files are closed.
void Database::drop() noexcept {
  sqlite3_file* wal = wal_file();
  if (wal != nullptr && wal->pMethods != nullptr) wal->pMethods->xClose(wal);
  if (file_->pMethods != nullptr) {
    file_->pMethods->xShmUnmap(file_, 0);
    file_->pMethods->xClose(file_);
  }
  handle_ = nullptr;
}

sqlite3_stmt* Database::prepared(const char* sql) {
  if (handle_ == nullptr) throw InvalidArgument("a call on a store cannot go on across a fork");
  sqlite3_stmt*& statement = statements_[sql];
  if (statement != nullptr) return statement;
  check(unforked([&] {
    return sqlite3_prepare_v3(handle_, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, nullptr);
  }));
  return statement;
}

void Database::run_script(const char* sql) {
  check(unforked([&] { return sqlite3_exec(handle_, sql, nullptr, nullptr, nullptr); }));
}

bool Database::in_transaction() const {
  return handle_ != nullptr && sqlite3_get_autocommit(handle_) == 0;
}

bool Database::roll_back() noexcept try {
  if (in_transaction()) run("ROLLBACK");
  return handle_ != nullptr;
} catch (...) {
  return false;
}

std::int64_t Database::total_changes() const { return sqlite3_total_changes(handle_); }

void Database::keep_wal_files() {
  int keeps = 1;
  sqlite3_file_control(handle_, "main", SQLITE_FCNTL_PERSIST_WAL, &keeps);
}

bool Database::empty_wal(std::chrono::milliseconds patience) {
  const ForkGuard guard;
  sqlite3_busy_timeout(handle_, static_cast<int>(patience.count()));
  const int code =
      sqlite3_wal_checkpoint_v2(handle_, "main", SQLITE_CHECKPOINT_TRUNCATE, nullptr, nullptr);
  sqlite3_busy_timeout(handle_, kBusyMilliseconds);
  if (code != SQLITE_BUSY) check(code);
  return code != SQLITE_BUSY;
}

void Database::copy_from(Database& source, const Job& job) {
  const auto finish = [](sqlite3_backup* copy) {
    return unforked([&] { return sqlite3_backup_finish(copy); });
  };
  std::unique_ptr<sqlite3_backup, decltype(finish)> copy(
      unforked([&] { return sqlite3_backup_init(handle_, "main", source.handle_, "main"); }),
      finish);
  if (!copy) check(sqlite3_errcode(handle_));
  int code = SQLITE_OK;
  while ((code = unforked([&] { return sqlite3_backup_step(copy.get(), 1024); })) == SQLITE_OK)
    job.count();
  check(finish(copy.release()));
  check(code);
}

fts5_api& Database::full_text() {
  fts5_api* api = nullptr;
  if (sqlite3_compileoption_used("ENABLE_FTS5") != 0) {
    Query rows = query("SELECT fts5(?)");
    check(sqlite3_bind_pointer(rows.statement_, 1, &api, "fts5_api_ptr", nullptr));
    static_cast<void>(rows.next());
  }
  if (api == nullptr)
    throw Error("a store needs FTS5, which this system's SQLite was built without");
  return *api;
}

void Database::damaged(std::string_view cause) const {
  throw FormatError(path_.string() + " is damaged: " + std::string(cause));
}

int Database::last_errno() const {
  int reason = sqlite3_system_errno(handle_);
  // That is lost where a commit fails, but the file still knows.
  for (sqlite3_file* file : {wal_file(), file_}) {
    if (reason == 0 && file != nullptr && file->pMethods != nullptr)
      file->pMethods->xFileControl(file, SQLITE_FCNTL_LAST_ERRNO, &reason);
  }
  return reason;
}

void Database::check(int code) const {
  code &= 0xFF;
  if (code == SQLITE_OK || code == SQLITE_ROW || code == SQLITE_DONE) return;
  if (code == SQLITE_NOMEM) throw std::bad_alloc();
  if (code == SQLITE_TOOBIG) throw InvalidArgument("a row is too large for the store");
  // Our statements are right for any sound store.
  if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR ||
      code == SQLITE_CONSTRAINT)
    damaged(sqlite3_errmsg(handle_));
  const int reason = code == SQLITE_FULL       ? ENOSPC
                     : code == SQLITE_READONLY ? EACCES
                     : code == SQLITE_BUSY     ? EBUSY
                                               : last_errno();
  throw IoError("cannot use " + path_.string() + ": " + sqlite3_errstr(code) +
                    (reason != 0 ? " (" + std::generic_category().message(reason) + ")" : ""),
                reason);
}

}  // namespace deltaemg::store
