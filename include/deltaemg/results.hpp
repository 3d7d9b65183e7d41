// What Index's calls return.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "deltaemg/options.hpp"
#include "deltaemg/vectors.hpp"

namespace deltaemg {

/// Totals for one call.
struct Stats {
  std::uint64_t exact_distances = 0;      ///< To a stored vector, at any precision.
  std::uint64_t estimated_distances = 0;  ///< From RaBitQ codes.
  std::uint64_t expanded = 0;             ///< Nodes whose edges were followed.
  std::uint64_t scanned = 0;              ///< Queries that a scan answered, with a proof.
  std::uint64_t partitioned = 0;          ///< Queries that went on in clusters.
  std::uint64_t reads = 0;                ///< Read requests to the index's file.
};

/// One row of `k` for each query: nearest first, ties by smaller id. Only where fewer than `k`
/// vectors are eligible is a row padded, with -1 and infinity.
struct Result {
  std::size_t k = 0;
  std::vector<Id> ids;
  std::vector<float> distances;
  /// For each query, the proven relative error; infinity where nothing is proven.
  std::vector<float> error_bound;
  Stats stats;
  /// Empty where the index has no keys. Otherwise one for each id, and "" where it has none.
  std::vector<std::string> keys{};
};

/// Query i's neighbours lie at [offsets[i], offsets[i + 1]), nearest first.
struct RangeResult {
  std::vector<std::size_t> offsets;
  std::vector<Id> ids;
  std::vector<float> distances;
  Stats stats;
  std::vector<std::string> keys{};  ///< As in Result.
};

/// What `recall` and `max_error` rest on.
struct CalibrationInfo {
  /// The size of the sample. With none, every target is served by a proven level.
  std::size_t queries = 0;
  /// Whether the sample came from `calibrate(queries)`, rather than from the stored vectors.
  bool user_queries = false;
  /// The highest recall that the graph serves at k = 1, 10 and 100, or 0. A scan serves the rest.
  double max_recall_at_1 = 0;
  double max_recall_at_10 = 0;
  double max_recall_at_100 = 0;
};

/// What the audit has seen since the index was built, loaded, or calibrated by a call.
struct AuditInfo {
  std::uint64_t queries = 0;     ///< Those that came at a calibrated level, with the audit on.
  std::uint64_t checked = 0;     ///< Those that were checked against a deeper search or a scan.
  std::optional<double> recall;  ///< The mean over all of them, as the checks estimate it.
  /// Whether the calibration has fallen short of a promise, which now searches harder. `save` keeps
  /// that.
  bool tightened = false;
};

struct AttributeInfo {
  std::string name;
  ColumnType type;
};

struct Info {
  std::size_t size = 0;  ///< Ids held.
  std::size_t dim = 0;
  Metric metric = Metric::l2;
  Kind kind = Kind::quantized;
  Element storage = Element::uint8;  ///< The narrowest type that holds every value.
  std::size_t nodes = 0;             ///< Distinct vectors: copies share a node.
  std::size_t unused_nodes = 0;      ///< Room left by `remove`, for `add` or `compact`.
  std::size_t degree = 0;
  double mean_degree = 0;  ///< Over a sample of nodes, added edges included.
  std::optional<std::size_t> t;
  std::optional<double> delta;
  std::size_t candidates = 0;
  std::size_t iterations = 0;
  std::uint64_t seed = 0;
  std::size_t entry_points = 0;
  std::optional<double> certified_delta;
  CalibrationInfo calibration;
  bool has_labels = false;
  bool mapped = false;  ///< Whether the index lies in a memory-mapped file.
  std::size_t nbytes = 0;
  std::uint32_t format_version = 0;  ///< The version that `save` writes.
  bool has_keys = false;
  std::vector<AttributeInfo> attributes{};
  std::optional<std::size_t> bits{};    ///< Of the compact kind.
  std::optional<std::size_t> memory{};  ///< The budget that it was loaded with.
};

}  // namespace deltaemg
