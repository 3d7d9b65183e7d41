// The stop rule that each calibrated promise needs on this index.
// docs/internals/calibration.md has the method.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "accuracy/drift.hpp"
#include "accuracy/threshold.hpp"
#include "deltaemg/options.hpp"
#include "vectors/ramp.hpp"

namespace deltaemg {

/// A walk for k results stops by the distance at the next of these ranks. The audit goes on to 150,
/// 200, 300 and so on.
inline constexpr std::array<std::size_t, 12> kRungs{1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100};
inline constexpr std::size_t kDeepestRank = kRungs.back();
/// The nearest `rank` of a random one in `thinning` nodes. They are a sample of the nearest
/// rank · thinning of all, and far cheaper to find.
struct WideRung {
  std::uint32_t thinning;
  std::size_t rank;
};
/// They follow kRungs in a calibration, which fits only scans of the clusters to them.
inline constexpr auto kWideRungs = std::to_array<WideRung>({{16, 10},
                                                            {16, 15},
                                                            {16, 20},
                                                            {16, 30},
                                                            {16, 50},
                                                            {16, 70},
                                                            {16, 100},
                                                            {256, 10},
                                                            {256, 20},
                                                            {256, 30},
                                                            {256, 50},
                                                            {256, 100}});
/// The allowed losses that are fitted: 1 − recall, or 1 − confidence. Others take the next
/// stricter.
inline constexpr std::array kLosses{0.5,   0.3,  0.2,   0.15, 0.1,    0.07,  0.05,   0.04,  0.03,
                                    0.025, 0.02, 0.015, 0.01, 0.0075, 0.005, 0.0025, 0.002, 0.001};
/// So many of those are fitted by the bet. For the rest it would take a sample of tens of
/// thousands.
inline constexpr std::size_t kLossesByBet = 15;
/// What ScanDepth's usual bounds lose of the nodes right at the limit.
inline constexpr double kLossOfUsualBounds = 0.008;
/// The values of `max_error` that are fitted. Others take the next stricter.
inline constexpr std::array kErrors{0.0,  0.001, 0.002, 0.005, 0.01, 0.02,
                                    0.03, 0.05,  0.1,   0.2,   0.5};

std::size_t rung_at(std::size_t index);
/// The first rung from k on.
std::size_t rung_index(std::size_t k);
/// The last up to k, whose distance is a feature of a search for k.
std::size_t profiled_rung(std::size_t k);
/// The first of kLosses that is no more than that; their count where there is none.
std::size_t loss_index(double loss);
/// The last of kErrors up to that.
std::size_t error_index(double error);
/// `spread` is how much squared distances grow from the 25th neighbour to the 100th. A limit that
/// decays so spares the long walks, which seldom find more.
float decay_of(float spread, double rank);

/// How searches of one rank treat the queries whose neighbours lie farther out than most.
struct Hardness {
  static Hardness of(const Profile& profile, float spread);

  [[nodiscard]] const Ramp& ramp(Method method) const {
    return ramps[method == Method::walk ? 0 : 1];
  }

  /// The distance at that rank which two thirds of the queries stay within.
  [[nodiscard]] float usual() const { return std::sqrt(ramps[0].from); }

  std::array<Ramp, 2> ramps{};  ///< Of walks, and of scans.
  float edge = kInfinity;  ///< The evidence says nothing of a query whose distance is beyond this.
};

/// A search that keeps a promise.
struct Setting {
  /// Nothing lighter is known to be enough.
  [[nodiscard]] bool is_deep() const { return threshold == kInfinity; }

  [[nodiscard]] bool walks() const {
    return !is_deep() && (method == Method::walk || first_walk > 0);
  }

  Method method = Method::walk;
  std::size_t rank = 1;  ///< It stops by the distance at this one.
  float threshold = kInfinity;
  float decay = 0;
  Ramp ramp{};
  float cost = kInfinity;  ///< On average, in expansions.
  /// The threshold of a walk, without a ramp, that comes before the scan of the clusters; or 0.
  float first_walk = 0;
};

/// A setting, and the queries on which it is known to keep a promise.
struct Basis {
  Setting setting{};
  std::optional<Profile> profile{};  ///< None where there are no such queries.
  std::size_t sample_size = 0;
  float edge = kInfinity;
  /// The sample has tried only one method, for a search that is like this one or harder.
  bool is_provisional = false;
};

struct Calibration {
  /// A threshold as it is stored.
  struct Entry {
    friend bool operator==(const Entry&, const Entry&) = default;

    float threshold = kInfinity;  ///< Infinite where the sample supports none.
    float decay = 0;
    float cost = 0;
  };
  /// An entry for each of kLosses.
  using Row = std::array<Entry, kLosses.size()>;

  // The rows: recall at each k; recall at each wide rung; error at each rung.
  static constexpr std::size_t recall_row(std::size_t k) { return k - 1; }
  static constexpr std::size_t wide_row(std::size_t rung) {
    return kDeepestRank + rung - kRungs.size();
  }
  static constexpr std::size_t error_row(std::size_t rung, std::size_t error) {
    return kDeepestRank + kWideRungs.size() + rung * kErrors.size() + error;
  }
  static constexpr std::size_t kRows =
      kDeepestRank + kWideRungs.size() + kRungs.size() * kErrors.size();

  /// Whether the sample tries that very search. k is 0 for a radius.
  static bool tries(std::size_t k, bool filtered) {
    return k > 0 && k <= kDeepestRank && !filtered;
  }

  /// For k from 1 on, options that name a calibrated accuracy, and a `thinning` as in Promise. Its
  /// setting is deep where the sample says nothing. Under a filter it holds only if that is
  /// unrelated to the query, which takes the audit to show.
  [[nodiscard]] Basis for_search(const SearchOptions& options, std::size_t k, unsigned thinning,
                                 double walk_penalty = 1) const;
  /// Likewise for a radius, as a distance in the Space.
  [[nodiscard]] Basis for_radius(double reach, double recall, unsigned thinning) const;
  /// For k up to kDeepestRank.
  [[nodiscard]] Setting for_recall(std::size_t k, double recall, double walk_penalty = 1) const;
  [[nodiscard]] double max_recall(std::size_t k) const;
  [[nodiscard]] std::vector<Row>& table(Method method) {
    return method == Method::walk ? rows : method == Method::clusters ? cluster_rows : sparing_rows;
  }
  /// The walk that the scans of `combined_rows` follow at that rung, without its ramp.
  [[nodiscard]] const Entry& first_walk(std::size_t rung) const;
  /// It must have rows.
  [[nodiscard]] float spread() const;

  std::size_t queries = 0;
  std::vector<Row> rows;             ///< For walks: kRows of them, or none.
  std::vector<Profile> profiles{};   ///< One for each rung, and for any wide ones; or none.
  std::vector<Row> cluster_rows{};   ///< For scans of the clusters, where there are any.
  std::vector<Hardness> hardness{};  ///< As `profiles`. The thresholds count on their ramps.
  std::vector<Row> sparing_rows{};   ///< As `cluster_rows`, in the compact kind.
  std::vector<Row> combined_rows{};  ///< As `cluster_rows`, after a walk, for the least losses.
  /// For scans by the radius 0, and then by each rung's usual distance; or none.
  std::vector<Row> radius_rows{};

 private:
  [[nodiscard]] Setting find(std::size_t row, std::size_t rung, double loss,
                             double walk_penalty) const;
  [[nodiscard]] Setting setting_of(Method method, const std::vector<Row>& table, std::size_t row,
                                   std::size_t rung, double loss) const;
  /// A scan for k nodes, by the rung at which the last of them ranks among all.
  [[nodiscard]] Basis by_rank(std::size_t k, unsigned thinning, double loss) const;
};

}  // namespace deltaemg
