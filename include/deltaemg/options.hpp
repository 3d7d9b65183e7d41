// The options of Index's calls. Name the fields that you set: `{.k = 5, .recall = 0.95}`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "deltaemg/attributes.hpp"
#include "deltaemg/condition.hpp"
#include "deltaemg/vectors.hpp"

namespace deltaemg {

class Filter;

/// Users' ids: 0 to 2^63 - 1.
using Id = std::int64_t;
/// Pads a row of results.
inline constexpr Id kNoId = -1;

inline constexpr std::int64_t kDefaultK = 10;
inline constexpr double kDefaultRecall = 0.99;
inline constexpr double kDefaultConfidence = 0.95;

inline constexpr std::size_t kMaxDim = 65'536;
inline constexpr std::size_t kMaxVectors = 2'000'000'000;
inline constexpr std::int64_t kMaxK = 100'000'000;
inline constexpr std::int64_t kMaxDegree = 512;
inline constexpr std::int64_t kMaxCandidates = 10'000;
inline constexpr std::int64_t kMaxThreads = 4'096;

/// Smaller is always nearer.
enum class Metric : std::uint8_t {
  l2,      ///< ‖q − x‖, not squared.
  cosine,  ///< 1 − cos(q, x).
  ip,      ///< −⟨q, x⟩.
};

enum class Kind : std::uint8_t {
  quantized,  ///< δ-EMQG: the fastest.
  graph,      ///< δ-EMG: little more than half the memory.
  compact,    ///< δ-EMG on short codes. Once it is loaded, the vectors stay in its file.
  ivf,        ///< Clusters and no graph: the quickest to build. It refuses what names the graph.
};

/// When a search of the quantized kind computes a node's distance.
enum class Rule : std::uint8_t {
  eager,    ///< As it expands the node. The faster rule.
  probing,  ///< When progress stalls (Algorithm 5).
};

/// Whether a calibrated search checks its own promise. Write `true`, `false` or `"adapt"`.
struct Audit {
  enum Mode : std::uint8_t {
    off,    ///< No checks. The promise covers only queries like the calibration sample.
    on,     ///< A search is light only where checks of real queries vouch for it.
    adapt,  ///< It is fitted to those queries even where they are like the sample.
  };

  // NOLINTBEGIN(google-explicit-constructor): so that the option reads as it does in Python.
  constexpr Audit(Mode chosen) noexcept : mode(chosen) {}
  constexpr Audit(bool checks) noexcept : mode(checks ? on : off) {}
  /// "on", "off" or "adapt". Any other name throws InvalidArgument.
  Audit(const char* name);
  // NOLINTEND(google-explicit-constructor)

  friend bool operator==(Audit, Audit) = default;

  Mode mode;
};

[[nodiscard]] std::string_view to_string(Metric metric) noexcept;
[[nodiscard]] std::string_view to_string(Kind kind) noexcept;
[[nodiscard]] std::string_view to_string(Rule rule) noexcept;
/// These throw InvalidArgument, listing the valid names.
[[nodiscard]] Metric parse_metric(std::string_view name);
[[nodiscard]] Kind parse_kind(std::string_view name);
[[nodiscard]] Rule parse_rule(std::string_view name);
[[nodiscard]] Audit parse_audit(std::string_view name);
/// The bytes in a size such as "2GB", "1.5 GiB" or "4096". Throws InvalidArgument.
[[nodiscard]] std::size_t parse_bytes(std::string_view size);

struct Progress {
  std::string_view stage;  ///< What the call is doing now.
  double fraction;         ///< How much of the whole call is done: 0 to 1, never falling.
};

/// Runs on the calling thread, many times a second during a long call. Returning false ends the
/// call with Cancelled; an exception passes through. It must not call the index.
using ProgressCallback = std::function<bool(const Progress&)>;

/// How a long call runs.
struct RunOptions {
  std::optional<std::int64_t> threads{};  ///< By default, every core that the process may use.
  ProgressCallback progress{};
};

/// What the columns of a table were used for. A column goes by its name, or, in a table without a
/// header, by its position from 1. Empty stands for none.
struct ColumnRoles {
  /// Why a column was taken for the ids.
  enum class IdChoice : std::uint8_t {
    given,    ///< The caller said so.
    named,    ///< It is called "id".
    guessed,  ///< It only looks like ids, as "user_id" and pandas' index do.
  };

  std::string key{};
  std::string id{};
  IdChoice id_choice = IdChoice::given;
  std::string label{};
  std::vector<std::string> attributes{};
  std::vector<std::string> coordinates{};  ///< In order; or the one column of whole vectors.

  friend bool operator==(const ColumnRoles&, const ColumnRoles&) = default;
};

/// What comes with the vectors of `build` and `add`: empty, or one entry a row.
struct Rows {
  /// By default row numbers, which `add` starts after the largest id that it has ever held.
  std::span<const Id> ids{};
  /// Names to keep beside the ids. An empty name is no name.
  std::span<const std::string> labels{};
  /// Distinct strings that name the rows. Adding a key again replaces its row, and keeps its id.
  std::span<const std::string> keys{};
  /// Where there are any, they replace all that a replaced row had.
  std::span<const Column> attributes{};
  /// Where the rows come from a table. The index remembers these, for reading the next table.
  const ColumnRoles* roles = nullptr;
};

struct BuildOptions {
  Metric metric = Metric::l2;
  Kind kind = Kind::quantized;
  /// Most edges a node (the paper's M). For the quantized kind, a multiple of 32.
  std::optional<std::int64_t> degree{};
  /// The scale of the adaptive δ = 1 − d(u,v)/d(u,v_t). Excludes `delta`.
  std::optional<std::int64_t> t{};
  /// One δ, from 0 to below 1, for every edge. `build_exact` needs it, above 0.
  std::optional<double> delta{};
  /// The paper's L and I. Giving either selects its Algorithm 4, in place of the quicker build from
  /// clusters.
  std::optional<std::int64_t> candidates{};
  std::optional<std::int64_t> iterations{};
  std::uint64_t seed = 0;
  std::optional<std::int64_t> threads{};
  ProgressCallback progress{};
  /// A sample of your queries, as for `calibrate`: the index keeps them, and saves them in its
  /// file. It spares a calibration on the stored vectors.
  std::optional<VectorsView> queries{};
  /// The compact kind's bits a coordinate, from 1 to 8. By default they are chosen from the data.
  std::optional<std::int64_t> bits{};
};

/// Name at most one accuracy: `alpha`, `beam`, `recall`, `max_error` or `exact`. With none, it is
/// `recall = 0.99`.
struct SearchOptions {
  std::optional<std::int64_t> k{};  ///< By default 10. `within` refuses it.

  /// No promise: expand every candidate within alpha (≥ 1) times the k-th distance (Algorithm 3).
  std::optional<double> alpha{};
  /// No promise: expand every candidate nearer than the beam-th (≥ k) distance (Algorithm 1).
  std::optional<std::int64_t> beam{};
  /// Calibrated: mean recall@k is at least this.
  std::optional<double> recall{};
  /// Every rank's distance is at most 1 + max_error times the true one: calibrated, for the share
  /// `confidence` (by default 0.95) of queries; or, with `prove`, proven for every query.
  std::optional<double> max_error{};
  std::optional<double> confidence{};
  bool prove = false;
  /// Proven: the true neighbours.
  bool exact = false;

  std::optional<Rule> rule{};     ///< With `alpha` or `beam`, on the quantized kind.
  const Filter* allow = nullptr;  ///< Only these ids may be returned.
  std::optional<std::int64_t> threads{};
  ProgressCallback progress{};
  /// For `recall`, and `max_error` without `prove`. The other accuracies have no statistical
  /// promise to check, and refuse "adapt".
  Audit audit = true;
  /// Only rows whose attributes meet it may be returned. With `allow`, both must hold.
  Condition where{};
  /// An attribute: the answer is the nearest row of each of the k nearest groups. Rows that lack
  /// the value form one group. `within` refuses it.
  std::optional<std::string> group_by{};
  /// Empty, or a filter for each query, which holds beside `allow` and `where`. Null stands for
  /// none.
  std::span<const Filter* const> filters{};
};

/// Throw InvalidArgument where the options are wrong whatever the data. Every call does this
/// itself; a front end may do it first, to refuse before it reads a large file.
void validate(const BuildOptions& options);
void validate(const SearchOptions& options);

}  // namespace deltaemg
