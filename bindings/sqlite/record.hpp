// What a database remembers of a table, so that SQLite can connect to it without opening a file.
//
// SQLite connects to any virtual table that a statement mentions, even in a stranger's view, and
// only then refuses the view. And a stranger may give a virtual table the name of an ordinary one.
// So a path is opened only for a query, and only if the record bears the seal of the database's own
// file, which its sender cannot foresee. The record is the text of a view, since a trigger could
// rewrite a table. That view is never run.
#pragma once

#include "sqlite/host.hpp"

namespace deltaemg::sql {

/// Of a table.
struct Place {
  sqlite3* database;
  std::string schema;
  std::string name;
};

struct Record {
  struct Attribute {
    std::string name;
    std::string type;  ///< INTEGER, REAL, TEXT, TIME or LIST.
  };

  /// An empty one, where there is none.
  static Record read(const Place& place);
  void write(const Place& place) const;
  static void erase(const Place& place);

  std::string seal{};
  std::string path{};
  bool is_store = true;
  std::vector<Attribute> attributes{};
};

/// The file's number and time of birth, which a copy does not share. A database without a file has
/// a random seal, which lasts as long as the process.
std::string seal_of(const Place& place);

}  // namespace deltaemg::sql
