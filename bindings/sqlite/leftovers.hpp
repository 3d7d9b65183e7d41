// Finds the conditions that SQLite has kept to itself.
//
// A table is told of comparisons with one of its columns, but not of `year % 2 = 0` or of an OR.
// SQLite tests those on the rows that the table returns, so after `k = 10` fewer than ten would be
// left, without a word. Only the statement's program shows them: there they jump from the table's
// loop to its next row, before any join begins. Opcodes are no part of SQLite's interface, so the
// tests run this on an old version and on the newest.
#pragma once

#include "sqlite/host.hpp"

namespace deltaemg::sql {

/// Throws if a running statement has such a condition on a search with k.
void refuse_leftovers(sqlite3* database);

}  // namespace deltaemg::sql
