// The extension's entry point, and SQLite's callbacks.
#include "sqlite/cells.hpp"
#include "sqlite/cursor.hpp"

namespace deltaemg::sql {
namespace {

template <class Work>
int on_table(sqlite3_vtab* base, Work work) noexcept {
  auto& table = static_cast<Table&>(*base);
  return called_by(table.caller, &table.zErrMsg, [&] { return work(table); });
}

template <class Work>
int on_cursor(sqlite3_vtab_cursor* base, Work work) noexcept {
  return on_table(base->pVtab, [&](Table&) {
    work(static_cast<Cursor&>(*base));
    return SQLITE_OK;
  });
}

template <auto make>
int construct(sqlite3* database, void* caller, int count, const char* const* words,
              sqlite3_vtab** table, char** message) noexcept {
  return called_by(static_cast<const sqlite3_api_routines*>(caller), message, [&] {
    *table = make({database, words[1], words[2]}, {words + 3, words + count}).release();
    return SQLITE_OK;
  });
}

int disconnect(sqlite3_vtab* table) noexcept {
  delete static_cast<Table*>(table);
  return SQLITE_OK;
}

constexpr sqlite3_module make_module() {
  sqlite3_module calls{};
  calls.xCreate = construct<Table::create>;
  calls.xConnect = construct<Table::connect>;
  calls.xDisconnect = disconnect;
  calls.xDestroy = [](sqlite3_vtab* base) {
    const int code = on_table(base, [](Table& table) {
      Record::erase(table.place);
      return SQLITE_OK;
    });
    return code == SQLITE_OK ? disconnect(base) : code;
  };
  calls.xRename = [](sqlite3_vtab* base, const char* name) {
    return on_table(base, [&](Table& table) {
      table.record.write({table.place.database, table.place.schema, name});
      Record::erase(table.place);
      return SQLITE_OK;
    });
  };
  calls.xBestIndex = [](sqlite3_vtab* base, sqlite3_index_info* query) {
    return on_table(base, [&](Table& table) { return choose_plan(table, *query); });
  };
  calls.xOpen = [](sqlite3_vtab* base, sqlite3_vtab_cursor** cursor) {
    return on_table(base, [&](Table& table) {
      *cursor = new Cursor(table);
      return SQLITE_OK;
    });
  };
  calls.xClose = [](sqlite3_vtab_cursor* base) {
    return on_cursor(base, [](Cursor& cursor) { delete &cursor; });
  };
  calls.xFilter = [](sqlite3_vtab_cursor* base, int number, const char* plan, int,
                     sqlite3_value** operands) {
    return on_cursor(base,
                     [&](Cursor& cursor) { cursor.start(number, Plan::parse(plan), operands); });
  };
  calls.xNext = [](sqlite3_vtab_cursor* base) {
    return on_cursor(base, [](Cursor& cursor) { cursor.advance(); });
  };
  calls.xEof = [](sqlite3_vtab_cursor* base) -> int {
    return static_cast<Cursor*>(base)->is_done();
  };
  calls.xColumn = [](sqlite3_vtab_cursor* base, sqlite3_context* context, int column) {
    return on_cursor(base, [&](Cursor& cursor) {
      set_result(context, cursor.cell(static_cast<std::size_t>(column)));
    });
  };
  calls.xRowid = [](sqlite3_vtab_cursor* base, sqlite3_int64* id) {
    return on_cursor(base, [&](Cursor& cursor) { *id = std::get<std::int64_t>(cursor.cell(0)); });
  };
  return calls;
}

constexpr sqlite3_module kModule = make_module();

}  // namespace
}  // namespace deltaemg::sql

extern "C" int sqlite3_deltaemgsqlite_init(sqlite3* database, char** message,
                                           const sqlite3_api_routines* caller) {
  using namespace deltaemg::sql;
  return called_by(caller, message, [&] {
    if (host->libversion_number() < 3'038'000)
      throw Refusal("deltaemg needs SQLite 3.38 or later, not " + std::string(host->libversion()));
    const int code =
        host->create_collation(database, kTimeOrder, SQLITE_UTF8, nullptr, compare_times);
    if (code != SQLITE_OK && code != SQLITE_BUSY) return code;  // Busy: it is loaded already.
    return host->create_module(database, "deltaemg", &kModule,
                               const_cast<sqlite3_api_routines*>(caller));
  });
}
