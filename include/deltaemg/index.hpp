// The index: nearest-neighbour search that says how good its answers are.
#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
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

/// The library's version, as "major.minor.patch".
[[nodiscard]] std::string_view version() noexcept;

/// The kernels in use: "avx512", "avx2", "neon" or "scalar". The environment variable DELTAEMG_ISA
/// forces a set; one that is unknown or that the processor lacks makes this, and every index,
/// throw InvalidArgument.
[[nodiscard]] std::string_view isa();

/// The ids that a search may return; ids that the index lacks are harmless. A filter stays right
/// when the index changes, is cheap to copy, and may serve many threads at once.
class Filter {
 public:
  explicit Filter(std::span<const Id> ids);
  /// The rows that meet the condition at the time of each search, and that `among`, unless it is
  /// null, allows.
  Filter(const Condition& where, const Filter* among);
  // A move copies too, so that no filter is ever left hollow.
  Filter(const Filter&) = default;
  Filter& operator=(const Filter&) = default;

  /// How many distinct ids it names. A condition names none.
  [[nodiscard]] std::size_t size() const noexcept;
  /// The memory that those take.
  [[nodiscard]] std::size_t nbytes() const noexcept;

 private:
  friend class Index;
  struct Impl;
  std::shared_ptr<Impl> impl_;
};

struct LoadOptions {
  /// Map the file instead of reading it: it opens at once, and processes share its pages. Little
  /// but the header is checked, and `verify` checks the rest. The first change copies the index
  /// into memory; the file is never written. Once it is overwritten in place, as by `cp`, each
  /// call throws FormatError, and one that is running may crash. `save` and `mv` replace it safely.
  bool mmap = false;
  std::optional<std::int64_t> threads{};  ///< For checking the file.
  ProgressCallback progress{};
  /// The most bytes that the process holds for the index, in searches and in changes. The rest is
  /// read from the file when it is needed, and checked then. It excludes `mmap`.
  std::optional<std::size_t> memory{};
};

struct SaveOptions {
  /// Replace the file even where another writer has changed it, whose change is then lost.
  bool overwrite = false;
};

/// Vectors that come in batches: a call of it calls `take` with each, in order. Either all batches
/// have ids, or none has.
using Batches = std::function<void(const std::function<void(VectorsView, Rows)>& take)>;

/// Threads: any call may run beside any other on one index, except moving and destroying it. Calls
/// that change the index take turns, and `save` waits for its turn too. A search waits for a change
/// only for moments, and sees each `add` or `remove` whole or not at all, query by query.
///
/// Errors: a call that throws leaves the rows as they were. After an `add` or a
/// `remove` has taken effect, upkeep may follow (repair, calibration). Cancelling that, or running
/// out of memory in it, puts it off, and the call succeeds; only an exception from your own
/// callback can still pass through, with the change made.
///
/// The same calls and seed give the same index on any number of threads. With the audit off, a
/// query gets the same answer every time, alone or in a batch.
class Index {
 public:
  /// An empty index, to be filled with `add`.
  explicit Index(std::size_t dim, const BuildOptions& options = {});

  /// Builds the graph, and calibrates it. Ids must be distinct.
  [[nodiscard]] static Index build(VectorsView vectors, const BuildOptions& options = {},
                                   Rows rows = {});
  /// Algorithm 2, in quadratic time: a graph that is certified for `options.delta`.
  [[nodiscard]] static Index build_exact(VectorsView vectors, const BuildOptions& options,
                                         Rows rows = {});

  /// From vectors that need not fit into memory to an index file, within `memory` bytes. It takes
  /// temporary files in that file's folder. Whatever happens, `path` holds the old file or the new.
  /// It reads `options.metric` and `options.queries` as the first batch arrives, so they may depend
  /// on what a reader has found by then.
  static void build_file(const Batches& batches, const std::filesystem::path& path,
                         const BuildOptions& options = {}, std::optional<std::size_t> memory = {});

  Index(Index&&) noexcept;
  Index& operator=(Index&&) noexcept;
  Index(const Index&) = delete;
  Index& operator=(const Index&) = delete;
  ~Index();

  /// The k nearest neighbours of each query.
  [[nodiscard]] Result search(VectorsView queries, const SearchOptions& options = {}) const;
  /// For each query, all whose distance is at most `radius`. `recall` is the share of them that is
  /// found. `max_error` is always proven here: it finds all within radius / (1 + max_error).
  [[nodiscard]] RangeResult within(VectorsView queries, double radius,
                                   const SearchOptions& options = {}) const;
  /// What the audit of calibrated searches has found.
  [[nodiscard]] AuditInfo audit() const;
  /// A reusable filter, already matched to this index.
  [[nodiscard]] Filter filter(std::span<const Id> ids) const;

  /// Fits `recall` and `max_error` to a sample of your queries. The index keeps them, to fit again
  /// after changes, and saves them in its file: whoever reads that can read your users' queries.
  /// Either call of `calibrate` starts the audit afresh.
  void calibrate(VectorsView queries, const RunOptions& run = {});
  /// Fits them to a sample of the stored vectors, as `build` does, and drops any kept queries.
  void calibrate(const RunOptions& run = {});
  /// The queries that it keeps, one after another.
  [[nodiscard]] std::vector<float> calibration_queries() const;
  /// Adds the edges that Theorem 3 needs for a δ between 0 and 1, in quadratic time. A later
  /// change to the vectors clears the certificate. Under ip, searches get no error bound from it.
  void certify(double delta, const RunOptions& run = {});

  /// Inserts, or replaces where the id or the key exists. Both must be distinct. Returns the ids. A
  /// replaced vector keeps its label, its key and its attributes, unless `rows` has those. Ids
  /// that a reader has only guessed replace nothing: the call throws InvalidArgument.
  std::vector<Id> add(VectorsView vectors, Rows rows = {}, const RunOptions& run = {});
  /// Returns how many of the ids were there.
  std::size_t remove(std::span<const Id> ids, const RunOptions& run = {});
  std::size_t remove_keys(std::span<const std::string> keys, const RunOptions& run = {});
  std::size_t remove_where(const Condition& where, const RunOptions& run = {});
  /// Sets those columns of those distinct ids, and leaves the graph alone. Throws NotFound.
  void set_attributes(std::span<const Id> ids, std::span<const Column> columns,
                      const RunOptions& run = {});
  /// The same for the rows of a table, by their keys, or else their ids. Like `add`, it refuses ids
  /// that a reader has only guessed.
  void set_attributes(Rows rows, const RunOptions& run = {});
  /// Gives back the room of removed vectors, and puts neighbours side by side in memory again.
  void compact(const RunOptions& run = {});

  /// The vectors as they were given, one after another. These six throw NotFound.
  [[nodiscard]] std::vector<float> get(std::span<const Id> ids) const;
  /// The name of each id, empty where it has none. The padding id, -1, has none.
  [[nodiscard]] std::vector<std::string> labels(std::span<const Id> ids) const;
  /// Likewise its key.
  [[nodiscard]] std::vector<std::string> keys(std::span<const Id> ids) const;
  /// Every column, with a value for each id. Those of the padding id are missing.
  [[nodiscard]] std::vector<Column> attributes(std::span<const Id> ids) const;
  /// Only those columns, in that order. An unknown name throws InvalidArgument.
  [[nodiscard]] std::vector<Column> attributes(std::span<const Id> ids,
                                               std::span<const std::string> columns) const;
  [[nodiscard]] std::vector<Id> ids_of(std::span<const std::string> keys) const;
  /// The ids that its edges lead to, those of `certify` included. Copies of one vector share a
  /// node, which the smallest of their ids stands for.
  [[nodiscard]] std::vector<Id> neighbors(Id id) const;
  /// Every id, ascending.
  [[nodiscard]] std::vector<Id> ids() const;
  [[nodiscard]] std::vector<Id> ids_where(const Condition& where) const;
  /// How many rows meet the condition; with none, all of them.
  [[nodiscard]] std::size_t count(const Condition& where = {}) const;
  [[nodiscard]] bool contains(Id id) const;
  [[nodiscard]] bool contains_key(std::string_view key) const;

  /// Writes one file atomically: whatever happens, `path` holds the old file or the new one. It
  /// waits for an `update` of that file to end. Where this index was loaded from that file, or
  /// last saved to it, and another writer has changed it since, it throws Conflict.
  ///
  /// The file holds nothing of removed or replaced rows. To that end, `save` and `serialize` first
  /// mend the graph around them, after which a search that is not exact may answer differently.
  void save(const std::filesystem::path& path, const RunOptions& run = {},
            const SaveOptions& options = {}) const;
  [[nodiscard]] static Index load(const std::filesystem::path& path,
                                  const LoadOptions& options = {});
  /// Checks every byte of a file, and that its parts agree. Throws FormatError.
  static void verify(const std::filesystem::path& path, const RunOptions& run = {});
  /// Loads, calls `change` and saves, under a lock on the file: of two updates at once, from any
  /// processes, neither is lost. Progress runs from 0 to 1 for the load, and again for the save.
  /// `memory` is a budget, as in LoadOptions.
  static void update(const std::filesystem::path& path, const std::function<void(Index&)>& change,
                     const RunOptions& run = {}, std::optional<std::size_t> memory = {});
  /// The bytes of the file, and back.
  [[nodiscard]] std::string serialize(const RunOptions& run = {}) const;
  [[nodiscard]] static Index deserialize(std::string_view bytes);

  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] std::size_t dim() const noexcept;
  [[nodiscard]] Metric metric() const noexcept;
  [[nodiscard]] Kind kind() const noexcept;
  /// The bytes that the index takes in memory, without what stays in its file.
  [[nodiscard]] std::size_t nbytes() const;
  [[nodiscard]] std::optional<double> certified_delta() const;
  [[nodiscard]] Info info() const;
  /// What the columns of its tables were used for. Give it to the reader of the next one.
  [[nodiscard]] ColumnRoles roles() const;

 private:
  struct Impl;
  explicit Index(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace deltaemg
