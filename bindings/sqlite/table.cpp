#include "sqlite/table.hpp"

#include <algorithm>
#include <set>

#include "sqlite/cells.hpp"

namespace deltaemg::sql {
namespace {

using Role = Field::Role;
using Type = Field::Type;

const char* type_named_by(std::int64_t tag) {
  return tag == DELTAEMG_REAL        ? "REAL"
         : tag == DELTAEMG_TEXT      ? "TEXT"
         : tag == DELTAEMG_TIMESTAMP ? "TIME"
         : tag == DELTAEMG_LIST      ? "LIST"
                                     : "INTEGER";
}

std::string lower_case(std::string name) {
  for (char& letter : name) letter += letter >= 'A' && letter <= 'Z' ? 'a' - 'A' : 0;
  return name;
}

/// Fills `fields`, and returns their CREATE TABLE.
std::string declaration_of(const Record& record, std::vector<Field>& fields) {
  std::set<std::string> taken;
  std::string sql;
  const auto add = [&](Field field, const std::string& declared) {
    std::string name = field.name;
    while (!taken.insert(lower_case(name)).second) name += '_';
    sql += (sql.empty() ? "" : ", ") + sql_name(name) + ' ' + declared;
    fields.push_back(std::move(field));
  };
  if (!record.is_store) add({"id", Role::id, Type::number}, "INTEGER");
  add({"key", Role::key, Type::text}, record.is_store ? "TEXT PRIMARY KEY" : "TEXT");
  add({"text", Role::text, Type::text}, "TEXT");
  add({"vector", Role::vector, Type::any}, "BLOB HIDDEN");
  add({"distance", Role::distance, Type::number}, "REAL HIDDEN");
  add({"score", Role::score, Type::number}, "REAL HIDDEN");
  for (const char* option : {"k", "recall", "max_error", "exact"})
    add({option, Role::option, Type::number}, "NUMERIC HIDDEN");
  add({"condition", Role::option, Type::text}, "TEXT HIDDEN");
  for (const auto& [name, type] : record.attributes) {
    if (type == "TIME")
      add({name, Role::attribute, Type::time}, "TEXT COLLATE " + std::string(kTimeOrder));
    else if (type == "LIST" || type == "TEXT")
      add({name, Role::attribute, type == "LIST" ? Type::list : Type::text}, "TEXT");
    else
      add({name, Role::attribute, Type::number}, type == "REAL" ? "REAL" : "INTEGER");
  }
  return "CREATE TABLE x(" + sql + (record.is_store ? ") WITHOUT ROWID" : ")");
}

Source source_of(const Record& record, std::span<const char* const> arguments) {
  return {record.path,
          record.is_store,
          {arguments.begin() + (arguments.empty() ? 0 : 1), arguments.end()}};
}

}  // namespace

Table::Table(Place its_place, Record its_record, Source its_source)
    : sqlite3_vtab{},
      place(std::move(its_place)),
      record(std::move(its_record)),
      is_trusted(record.seal == seal_of(place)),
      source(std::move(its_source)) {
  if (host->declare_vtab(place.database, declaration_of(record, fields).c_str()) != SQLITE_OK ||
      host->vtab_config(place.database, SQLITE_VTAB_DIRECTONLY) != SQLITE_OK)
    throw Refusal(host->errmsg(place.database));
}

std::unique_ptr<Table> Table::create(Place place, std::span<const char* const> arguments) {
  const std::string given = arguments.empty() ? "" : arguments[0];
  const std::vector<std::string> path = quoted_in(given);
  if (path.size() != 1 || path[0].empty() ||
      (given != sql_string(path[0]) && given != sql_name(path[0])))
    throw Refusal("name a store's folder or an index file in quotes, as in deltaemg('path/kb')");
  std::error_code left_to_the_opening;
  Record record{seal_of(place), std::filesystem::absolute(path[0]),
                std::filesystem::is_directory(path[0], left_to_the_opening)};
  Source source = source_of(record, arguments);
  const Answer about = info(source.get());
  const deltaemg_value& types = *deltaemg_get(about.get(), "attributes");
  for (const auto& [name, tag] :
       std::span(static_cast<const deltaemg_entry*>(types.data), types.size))
    record.attributes.push_back({name, type_named_by(tag.integer)});
  record.write(place);
  return std::make_unique<Table>(std::move(place), std::move(record), std::move(source));
}

std::unique_ptr<Table> Table::connect(Place place, std::span<const char* const> arguments) {
  Record record = Record::read(place);
  Source source = source_of(record, arguments);
  return std::make_unique<Table>(std::move(place), std::move(record), std::move(source));
}

void Table::require_trust() const {
  if (is_trusted) return;
  throw Refusal(
      "this deltaemg table was created in another database file, so it opens nothing here. If you "
      "trust its path, drop the table and create it again");
}

}  // namespace deltaemg::sql
