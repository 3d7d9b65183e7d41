// What the database says of the whole store: its counters, its segments and its schema.
//
// Each row that is written gets the next id, and never changes. The segments hold ranges of ids,
// oldest first, and the log holds the rest. Removing or replacing a row lists its id in `removed`,
// until the upkeep has left it out of a new segment.
#pragma once

#include <cstdint>
#include <cstring>
#include <memory>
#include <vector>

#include "graph/settings.hpp"
#include "store/folder.hpp"
#include "store/schema.hpp"
#include "store/sqlite.hpp"

namespace deltaemg::store {

inline constexpr std::uint32_t kStoreVersion = 1;

/// Each commit writes it.
struct Head {
  [[nodiscard]] std::size_t logged() const { return static_cast<std::size_t>(next_id - log_first); }
  [[nodiscard]] std::string revision_name() const {
    return hexadecimal(epoch) + "-" + std::to_string(revision);
  }

  std::uint64_t epoch = 0;    ///< Random. The counters compare only within one.
  std::uint64_t catalog = 0;  ///< Random, and new with each change to the Catalog.
  std::int64_t version = 0;   ///< It rises with each change,
  std::int64_t revision = 0;  ///< and this with each change to the rows.
  Id next_id = 1;
  Id log_first = 1;
  std::int64_t log_bytes = 0;
  std::int64_t size = 0;
  std::int64_t texts = 0;
  std::int64_t words = 0;          ///< In all the texts.
  std::int64_t removals = 0;       ///< Ever. It numbers the entries of `removed`.
  std::int64_t erased = 0;         ///< So many of those came before the last `compact`.
  std::int64_t dropped_texts = 0;  ///< Those that may still take room in the keyword index.
};

/// What never changes.
struct Shape {
  static Shape of(std::size_t dim, const BuildOptions& options);
  [[nodiscard]] Settings settings() const;
  [[nodiscard]] Metric metric() const { return static_cast<Metric>(metric_code); }
  [[nodiscard]] Kind kind() const { return static_cast<Kind>(kind_code); }
  friend bool operator==(const Shape&, const Shape&) = default;

  std::uint64_t dim;
  std::uint64_t metric_code;
  std::uint64_t kind_code;
  // The build's options, with -1 for none, so that a later release may have better defaults.
  std::int64_t degree;
  std::int64_t t;
  double delta;
  std::int64_t candidates;
  std::int64_t iterations;
  std::int64_t bits;
  std::uint64_t seed;
};

struct SegmentEntry {
  std::uint64_t name;
  Id first;
  Id end;
  std::uint64_t rows;
  std::uint64_t bytes;            ///< Of its file.
  std::uint64_t attribute_bytes;  ///< What a merge must hold of them.
  /// Whether the burst of writes that made it has ended, and its segments were merged then.
  std::uint64_t is_settled;
};

struct Catalog {
  static std::shared_ptr<const Catalog> read(Database& database, const Head& head);
  /// It takes a new stamp, which the head must then get.
  void write(Database& database);

  std::uint64_t stamp = 0;
  Shape shape{};
  std::vector<SegmentEntry> segments{};
  Schema schema{};
  ColumnRoles roles{};
};

Head read_head(Database& database);
void write_head(Database& database, const Head& head);

/// The sample of `calibrate`, one query after another.
std::vector<float> read_queries(Database& database);
bool keeps_queries(Database& database);
void write_queries(Database& database, std::span<const float> queries);

/// Throws FormatError unless this release can read it.
void check_format(Database& database);
void create_tables(Database& database, const Shape& shape);

/// What a writer leaves in its lock file after a commit. SQLite takes a WAL that is missing or
/// damaged for one that ends there, so only this shows that commits have been lost.
struct CommitMark {
  static std::optional<CommitMark> read(const Folder& folder);
  void leave(FileLock& writer_lock) const;

  std::uint64_t epoch = 0;
  std::int64_t version = 0;
};

template <class T>
std::string bytes_of(std::span<const T> values) {
  return {reinterpret_cast<const char*>(values.data()), values.size_bytes()};
}

template <class T>
std::vector<T> values_in(std::string_view bytes) {
  std::vector<T> values(bytes.size() / sizeof(T));
  if (!values.empty()) std::memcpy(values.data(), bytes.data(), values.size() * sizeof(T));
  return values;
}

}  // namespace deltaemg::store
