// Jobs on a whole table. Each builds what it needs, and returns the recall that it has measured.
// Rows go by their numbers, from 0. The same rows and options give the same answer on any number of
// threads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <variant>
#include <vector>

#include "deltaemg/index.hpp"

namespace deltaemg {

/// An array, or batches that need not fit into memory. Those are read once, and only their vectors
/// count.
using JobInput = std::variant<VectorsView, Batches>;

/// Name at most one accuracy: `recall`, `max_error` or `exact`. With none, it is `recall = 0.99`.
struct JobOptions {
  /// It is read as the first batch arrives, so it may depend on what a reader has found by then.
  Metric metric = Metric::l2;
  /// At least this share of the true neighbours, pairs or duplicates is found.
  std::optional<double> recall{};
  /// For the share `confidence` (by default 0.95) of the rows, every rank's distance is at most
  /// 1 + max_error times the true one. With `prove`, or with a radius, the answer is exact.
  std::optional<double> max_error{};
  std::optional<double> confidence{};
  bool prove = false;
  bool exact = false;
  std::uint64_t seed = 0;
  std::optional<std::int64_t> threads{};
  ProgressCallback progress{};
  /// The most bytes to work in, beside the caller's arrays and the answer. The rest goes into
  /// temporary files, in the folder that TMPDIR names.
  std::optional<std::size_t> memory{};
};

/// Throws InvalidArgument where the options are wrong whatever the data.
void validate(const JobOptions& options);

/// How a job was done.
enum class Way : std::uint8_t {
  exact,       ///< A matrix product of all rows.
  clusters,    ///< Each row scanned its nearest clusters.
  refinement,  ///< Neighbours from clusters, and then their neighbours.
};

[[nodiscard]] std::string_view to_string(Way way) noexcept;

struct JobReport {
  /// On a random sample of the rows, against their exact answers.
  double recall = 1;
  Way way = Way::exact;
};

struct JobResult : Result, JobReport {};

/// One entry for each pair, ordered by i and then j, with i < j.
struct NearPairs : JobReport {
  std::vector<Id> i;
  std::vector<Id> j;
  std::vector<float> distances;
};

/// A row, and the nearest other one.
struct NearestRow {
  Id row;
  Id other;
  float distance;
};

struct Duplicates : JobReport {
  /// For each row, the kept row that it repeats; a kept row has its own number.
  std::vector<Id> kept;
  std::vector<float> distances;    ///< To that row, and 0 for a kept one.
  std::vector<NearestRow> sample;  ///< As `sample_nearest` gives it.
};

/// The k nearest other rows of each row.
[[nodiscard]] JobResult knn_graph(const JobInput& vectors, std::int64_t k,
                                  const JobOptions& options = {});
/// The k nearest rows of `right` for each row of `left`. It reads `right` first.
[[nodiscard]] JobResult join(const JobInput& left, const JobInput& right, std::int64_t k = 1,
                             const JobOptions& options = {});
/// The pairs of rows whose distance is at most `radius`. Where they would not fit into the
/// machine's memory, or into the budget, it throws OutOfMemory early, with an estimate of their
/// number.
[[nodiscard]] NearPairs pairs(const JobInput& vectors, double radius,
                              const JobOptions& options = {});
/// Goes through the rows in order, and keeps each that has no kept row within `radius`. Any other
/// repeats the first such row, so chains do not merge. A miss keeps a row too many.
[[nodiscard]] Duplicates duplicates(const JobInput& vectors, double radius,
                                    const JobOptions& options = {});
/// Random rows with their exact nearest, by ascending distance: a help in choosing a radius.
[[nodiscard]] std::vector<NearestRow> sample_nearest(const JobInput& vectors,
                                                     const JobOptions& options = {});

}  // namespace deltaemg
