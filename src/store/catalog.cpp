#include "store/catalog.hpp"

#include "index/options.hpp"
#include "index/roles.hpp"

namespace deltaemg::store {
namespace {

constexpr std::int64_t kApplicationId = 0x44454D47;  // "DEMG"

// The keyword index gets words that are already split and folded, and keeps no copy of them.
constexpr const char* kTables = R"(
  PRAGMA application_id = 0x44454D47;
  PRAGMA user_version = 1;
  CREATE TABLE head(value BLOB NOT NULL);
  CREATE TABLE settings(name TEXT PRIMARY KEY, value BLOB NOT NULL);
  CREATE TABLE rows(id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, checksum INTEGER, text TEXT);
  CREATE TABLE log(first INTEGER PRIMARY KEY, vectors BLOB NOT NULL, attributes BLOB NOT NULL);
  CREATE TABLE removed(number INTEGER PRIMARY KEY, id INTEGER NOT NULL UNIQUE);
  CREATE VIRTUAL TABLE words USING fts5(text, content = '', columnsize = 0, tokenize = 'ascii');
)";

std::string read_setting(Database& database, std::string_view name) {
  Query row = database.query("SELECT value FROM settings WHERE name = ?", name);
  const auto bytes = row.next() ? unsealed(row.bytes(0)) : std::nullopt;
  if (!bytes) database.damaged("its record of the " + std::string(name) + " is lost");
  return std::string(*bytes);
}

void write_setting(Database& database, std::string_view name, std::string bytes) {
  database.run("INSERT OR REPLACE INTO settings VALUES (?, ?)", name,
               Blob{sealed(std::move(bytes))});
}

std::optional<std::int64_t> given(std::int64_t value) {
  return value < 0 ? std::nullopt : std::optional(value);
}

}  // namespace

Shape Shape::of(std::size_t dim, const BuildOptions& options) {
  return {dim,
          static_cast<std::uint64_t>(options.metric),
          static_cast<std::uint64_t>(options.kind),
          options.degree.value_or(-1),
          options.t.value_or(-1),
          options.delta.value_or(-1),
          options.candidates.value_or(-1),
          options.iterations.value_or(-1),
          options.bits.value_or(-1),
          options.seed};
}

Settings Shape::settings() const {
  return resolve({.metric = metric(),
                  .kind = kind(),
                  .degree = given(degree),
                  .t = given(t),
                  .delta = delta < 0 ? std::nullopt : std::optional(delta),
                  .candidates = given(candidates),
                  .iterations = given(iterations),
                  .seed = seed,
                  .bits = given(bits)});
}

std::shared_ptr<const Catalog> Catalog::read(Database& database, const Head& head) try {
  const auto shapes = values_in<Shape>(read_setting(database, "shape"));
  if (shapes.size() != 1 || shapes[0].dim < 1 || shapes[0].dim > kMaxDim)
    database.damaged("its shape is impossible");
  static_cast<void>(shapes[0].settings());
  auto catalog = std::make_shared<const Catalog>(
      Catalog{head.catalog, shapes[0], values_in<SegmentEntry>(read_setting(database, "segments")),
              Schema(decode_attributes(read_setting(database, "columns"))),
              decode_roles(read_setting(database, "roles"))});
  Id end = 1;
  for (const SegmentEntry& segment : catalog->segments) {
    if (segment.first < end || segment.end <= segment.first || segment.end > head.log_first)
      database.damaged("its segments overlap");
    end = segment.end;
  }
  return catalog;
} catch (const InvalidArgument& error) {
  database.damaged(error.what());
}

void Catalog::write(Database& database) {
  stamp = random_name();
  write_setting(database, "segments", bytes_of<SegmentEntry>(segments));
  write_setting(database, "columns", encode_attributes(schema.sample()));
  write_setting(database, "roles", encode_roles(roles));
}

Head read_head(Database& database) {
  Query row = database.query("SELECT value FROM head");
  const auto bytes = row.next() ? unsealed(row.bytes(0)) : std::nullopt;
  if (!bytes || bytes->size() != sizeof(Head)) database.damaged("its counters are lost");
  Head head;
  std::memcpy(&head, bytes->data(), sizeof head);
  return head;
}

void write_head(Database& database, const Head& head) {
  database.run("INSERT OR REPLACE INTO head(rowid, value) VALUES (1, ?)",
               Blob{sealed(bytes_of<Head>({&head, 1}))});
}

std::vector<float> read_queries(Database& database) {
  return values_in<float>(read_setting(database, "queries"));
}

bool keeps_queries(Database& database) {
  return database.number("SELECT length(value) FROM settings WHERE name = 'queries'") >
         static_cast<std::int64_t>(sealed({}).size());
}

void write_queries(Database& database, std::span<const float> queries) {
  write_setting(database, "queries", bytes_of(queries));
}

std::optional<CommitMark> CommitMark::read(const Folder& folder) {
  const auto marks = values_in<CommitMark>(read_sealed(folder.writer_lock()));
  return marks.size() == 1 ? std::optional(marks[0]) : std::nullopt;
}

void CommitMark::leave(FileLock& writer_lock) const {
  writer_lock.note(sealed(bytes_of<CommitMark>({this, 1})));
}

void check_format(Database& database) {
  const std::string name = database.path().string();
  if (database.number("PRAGMA application_id") != kApplicationId)
    throw FormatError(name + " is another program's database, and no store");
  if (const std::int64_t version = database.number("PRAGMA user_version");
      version > kStoreVersion) {
    throw FormatError(name + " has the format version " + std::to_string(version) +
                      ", and this release reads up to " + std::to_string(kStoreVersion) +
                      ": upgrade deltaemg");
  }
}

void create_tables(Database& database, const Shape& shape) {
  database.run_script("PRAGMA auto_vacuum = INCREMENTAL; BEGIN");
  database.run_script(kTables);
  write_setting(database, "shape", bytes_of<Shape>({&shape, 1}));
  write_queries(database, {});
  Catalog catalog;
  catalog.write(database);
  write_head(database, {.epoch = random_name(), .catalog = catalog.stamp});
  database.run_script("COMMIT; PRAGMA journal_mode = WAL");
}

}  // namespace deltaemg::store
