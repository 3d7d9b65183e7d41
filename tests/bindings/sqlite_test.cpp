#include <gtest/gtest.h>
#include <sqlite3.h>

#include "deltaemg/store.hpp"
#include "support/oracle.hpp"

extern "C" int sqlite3_deltaemgsqlite_init(sqlite3*, char**, const sqlite3_api_routines*);

namespace deltaemg::test {
namespace {

/// The first column, or the error.
std::string outcome_of(sqlite3* database, const std::string& sql) {
  std::string cells;
  const auto take = [](void* all, int, char** values, char**) {
    *static_cast<std::string*>(all) += values[0] + std::string(" ");
    return 0;
  };
  const int code = sqlite3_exec(database, sql.c_str(), take, &cells, nullptr);
  return code == SQLITE_OK ? cells : sqlite3_errmsg(database);
}

TEST(SqlExtension, ServesATableFromCreateToDrop) {
  const Folder folder;
  Matrix line{1};
  std::vector<std::string> keys;
  for (int row = 0; row < 100; ++row) {
    line.values.push_back(static_cast<float>(row));
    keys.push_back(std::to_string(row));
  }
  const std::vector<std::optional<std::string>> texts(keys.begin(), keys.end());
  const std::vector<Column> columns{
      {"n", ColumnType::integer, id_range(0, 100)},
      {"day", ColumnType::timestamp, id_range(0, 100, 86'400'000'000)}};
  Store::open(folder.path, {.dim = 1}).add(line.view(), {keys, texts, columns});

  sqlite3* database = nullptr;
  sqlite3_auto_extension(reinterpret_cast<void (*)()>(sqlite3_deltaemgsqlite_init));
  sqlite3_open(":memory:", &database);
  sqlite3_reset_auto_extension();
  ASSERT_EQ(outcome_of(database, "CREATE VIRTUAL TABLE old USING deltaemg('" +
                                     folder.path.string() + "'); ALTER TABLE old RENAME TO kb"),
            "");
  const std::string near = "SELECT key FROM kb WHERE vector MATCH '[-1]' AND ";
  for (const auto& [sql, expected] : std::vector<std::pair<std::string, std::string>>{
           {near + "k = 2 AND n >= 50 AND n != 51", "50 52 "},
           {near + "k = 2 AND key IN (9, '7', NULL, 'x') AND key != '7'", "9 "},
           {near + "k = 2 AND text LIKE '9_'", "90 91 "},
           {near + "k = 9 AND day < '1970-01-03'", "0 1 "},
           {near + "n % 40 = 0 ORDER BY distance LIMIT 3", "0 40 80 "},
           {near + "k = 2 AND n % 40 = 0", "a condition cannot go into the search"},
           {"SELECT day FROM kb WHERE text MATCH '31' AND length(vector) = 4",
            "1970-02-01 00:00:00 "},
           {"SELECT count(*) FROM kb; DROP TABLE kb", "100 "}}) {
    const std::string outcome = outcome_of(database, sql);
    EXPECT_EQ(outcome.substr(0, outcome.find(',')), expected) << sql;
  }
  EXPECT_EQ(sqlite3_close(database), SQLITE_OK);
}

}  // namespace
}  // namespace deltaemg::test
