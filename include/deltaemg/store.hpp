// The store: a folder of rows that is always saved, for any number of processes. Link
// deltaemg::store.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "deltaemg/error.hpp"
#include "deltaemg/options.hpp"
#include "deltaemg/results.hpp"
#include "deltaemg/vectors.hpp"

namespace deltaemg {

/// Of one row's text.
inline constexpr std::size_t kMaxStoredText = std::size_t{64} << 20;

/// What is given must agree with a store that exists.
struct StoreOptions {
  std::optional<std::size_t> dim{};  ///< With it, a store that does not exist is created.
  std::optional<Metric> metric{};    ///< By default l2.
  std::optional<Kind> kind{};        ///< By default quantized.
  /// The most bytes that this handle holds, its upkeep included. Without it the files are mapped.
  std::optional<std::size_t> memory{};
  bool readonly = false;
  /// How its graphs are built: `degree`, `t`, `delta`, `candidates`, `iterations`, `seed` and
  /// `bits`. The other fields are not read.
  std::optional<BuildOptions> graph{};
  std::optional<std::int64_t> threads{};  ///< For upkeep. By default, half of the cores.
};

/// What comes with the vectors of `Store::add`: empty, or one entry a row.
struct StoreRows {
  /// Distinct, and not empty. Adding a key again replaces its row. By default, new ones.
  std::span<const std::string> keys{};
  std::span<const std::optional<std::string>> texts{};
  /// Where there are any, they replace all that a replaced row had.
  std::span<const Column> attributes{};
  const ColumnRoles* roles = nullptr;  ///< As in Rows.
};

/// Which rows a call is about, and what it returns of them beside their keys.
struct Selector {
  /// Only the rows with these keys. Those that the store lacks are harmless.
  std::optional<std::span<const std::string>> keys{};
  /// The attributes to return; by default all. "text" is the text, unless an attribute has that
  /// name. The texts come in any case.
  std::optional<std::vector<std::string>> columns{};
  bool vectors = false;
};

/// Rows, as they stood at one moment.
struct Table {
  std::vector<std::string> keys;
  std::vector<std::optional<std::string>> texts;
  std::vector<Column> attributes;
  std::vector<float> vectors;  ///< One after another, where they were asked for.
};

/// Query i's hits lie at [offsets[i], offsets[i + 1]), best first.
struct Hits : Table {
  std::vector<std::size_t> offsets;
  std::vector<float> distances;  ///< NaN in a search by keywords alone.
  /// Larger is better: the negated distance, BM25, or the reciprocal rank fusion of the two.
  std::vector<double> scores;
  std::vector<float> error_bound;  ///< For each query's vector half, as in Result.
  Stats stats;
};

/// What a search of a store takes beside SearchOptions. Of those, it refuses `allow` and `filters`.
struct StoreSearch {
  /// Plain words, and never syntax: one text for all the queries, or one for each.
  std::span<const std::string> text{};
  /// Leaves out so many of the best. Any offset, 0 too, makes the ranking exact, so that its pages
  /// fit together in whichever process they are asked for.
  std::optional<std::int64_t> offset{};
  /// Maximal marginal relevance: the weight, from 0 to 1, of relevance against variety.
  std::optional<double> mmr{};
  /// Empty, or a condition for each query, which holds beside `where`.
  std::span<const Condition> conditions{};
  Selector rows{};
};

struct ListOptions {
  Condition where{};
  Selector rows{};
  std::optional<std::int64_t> limit{};
  std::optional<std::string> after{};  ///< Only the keys above this one.
};

struct BackupOptions {
  /// The folder may hold a store, whose rows are then replaced in one commit.
  bool replace = false;
  /// With `replace`: throw Conflict unless that store still has this revision.
  std::optional<std::string> revision{};
};

struct StoreInfo {
  std::size_t size = 0;
  std::size_t dim = 0;
  Metric metric = Metric::l2;
  Kind kind = Kind::quantized;
  std::vector<AttributeInfo> attributes{};
  std::size_t texts = 0;                ///< Rows that have one.
  std::vector<std::size_t> segments{};  ///< The rows of each, oldest first, with the removed ones.
  std::size_t unindexed = 0;            ///< The newest rows, which every search reads.
  std::size_t removed = 0;              ///< Rows removed or replaced since the last `compact`.
  bool upkeep_due = false;
  std::string upkeep_error{};  ///< Why this handle's latest upkeep failed, if it did.
  bool user_queries = false;   ///< Whether it keeps a sample from `calibrate`.
  std::string revision{};      ///< It changes whenever the rows do.
  std::size_t disk_bytes = 0;
  std::optional<std::size_t> memory{};
  bool readonly = false;
  std::uint32_t format_version = 0;
};

/// A change is on disk when its call returns, and every handle sees it at its next call. A call
/// that throws changes nothing. Writers take turns, and readers never wait for them.
///
/// Any call may run beside any other, except moving and destroying the handle. It also works in a
/// child of `fork`, where a transaction of the parent is not open.
///
/// A handle that can write indexes the new rows on threads of its own.
class Store {
 public:
  /// While it is open, its thread's changes are seen by that thread alone, and other writers wait.
  /// Without a `commit` they are undone. Transactions nest.
  class Transaction {
   public:
    Transaction(Transaction&&) noexcept;
    Transaction& operator=(Transaction&&) = delete;
    ~Transaction();

    void commit();

   private:
    friend class Store;
    struct Impl;
    explicit Transaction(std::unique_ptr<Impl> impl);
    std::unique_ptr<Impl> impl_;
  };

  [[nodiscard]] static Store open(const std::filesystem::path& folder,
                                  const StoreOptions& options = {});
  /// Whether the folder holds a store, or a damaged one.
  [[nodiscard]] static bool exists(const std::filesystem::path& folder);

  Store(Store&&) noexcept;
  Store& operator=(Store&&) noexcept;
  /// It drops any upkeep that is under way.
  ~Store();
  /// With `wait`, it first finishes the upkeep that this handle's own changes call for.
  void close(bool wait = true, const RunOptions& run = {});

  /// The callback can cancel the wait for the turn.
  [[nodiscard]] Transaction transaction(const RunOptions& run = {});
  /// Inserts, or replaces where the key exists. Returns the keys. A replaced row keeps its text and
  /// its attributes, unless `rows` has those.
  std::vector<std::string> add(VectorsView vectors, StoreRows rows = {},
                               const RunOptions& run = {});
  /// These two return how many rows were there.
  std::size_t remove_keys(std::span<const std::string> keys, const RunOptions& run = {});
  std::size_t remove_where(const Condition& where, const RunOptions& run = {});
  /// Sets those columns of the rows with those distinct keys. Throws NotFound.
  void set_attributes(std::span<const std::string> keys, std::span<const Column> columns,
                      const RunOptions& run = {});

  /// The k best rows for each query: by vector, by keywords, or by both.
  [[nodiscard]] Hits search(std::optional<VectorsView> queries, const SearchOptions& options = {},
                            const StoreSearch& more = {}) const;
  /// As Index::within. It refuses `text`, `offset` and `mmr`.
  [[nodiscard]] Hits within(VectorsView queries, double radius, const SearchOptions& options = {},
                            const StoreSearch& more = {}) const;
  /// In the order of the keys' bytes.
  [[nodiscard]] Table rows(const ListOptions& options = {}) const;
  /// The vectors, one after another. Throws NotFound.
  [[nodiscard]] std::vector<float> get(std::span<const std::string> keys) const;
  [[nodiscard]] std::size_t count(const Condition& where = {}) const;
  [[nodiscard]] bool contains_key(std::string_view key) const;

  /// As Index::calibrate. The folder keeps the queries; without any, it drops them. It compacts.
  void calibrate(std::optional<VectorsView> queries = {}, const RunOptions& run = {});
  /// What the audit has seen through this handle.
  [[nodiscard]] AuditInfo audit() const;
  /// Merges all the rows into as few segments as can be, and erases the removed ones from the disk.
  void compact(const RunOptions& run = {});
  /// Writes a whole copy of one moment, while others write. Returns the copy's revision. The folder
  /// must be new or empty.
  std::string backup(const std::filesystem::path& folder, const BackupOptions& options = {},
                     const RunOptions& run = {}) const;
  /// Checks every byte, and that the parts agree. Throws FormatError.
  void verify(const RunOptions& run = {}) const;

  [[nodiscard]] std::size_t size() const { return count(); }
  [[nodiscard]] std::size_t dim() const noexcept;
  [[nodiscard]] Metric metric() const noexcept;
  [[nodiscard]] Kind kind() const noexcept;
  /// Every attribute that a row has ever had. It is quicker than `info`.
  [[nodiscard]] std::vector<AttributeInfo> columns() const;
  [[nodiscard]] StoreInfo info() const;
  /// As Index::roles.
  [[nodiscard]] ColumnRoles roles() const;

 private:
  struct Impl;
  explicit Store(std::shared_ptr<Impl> impl);
  std::shared_ptr<Impl> impl_;
};

}  // namespace deltaemg
