// Notices when queries stop looking like a sample, from features that cost nothing.
#pragma once

#include <array>
#include <cstddef>
#include <span>

#include "search/observation.hpp"

namespace deltaemg {

/// Quantiles of each feature in a sample: three low ones, and the three high ones opposite.
struct Profile {
  static constexpr std::size_t kTails = 3;
  using Cuts = std::array<Features, kTails>;

  /// The sample must not be empty.
  static Profile of(std::span<const Features> sample);
  /// For a rank between those of the two. It knows nothing of the nearest distance.
  static Profile between(const Profile& inner, const Profile& outer);

  /// Of the farther distance: with `tail` 0, 1 and 2, the quantiles 0.98, 0.9 and 0.65.
  [[nodiscard]] float far(std::size_t tail) const { return high[tail][kFarther]; }

  Cuts low;
  Cuts high;
};

/// A CUSUM test for each tail of each feature: it fires when that tail has grown far fatter than
/// the profile says. A wholly new sort of query takes 13 to about 100 queries to show.
class DriftTest {
 public:
  /// Each query comes with the profile for its k, the size of that profile's sample, and the share
  /// by which misses may have stretched its answer. Returns whether the queries so far have
  /// drifted.
  bool add(const Features& features, const Profile& profile, std::size_t sample_size, float slack);
  /// Whether no tail shows even the beginning of a drift.
  [[nodiscard]] bool is_calm() const;

 private:
  Profile::Cuts below_{};
  Profile::Cuts above_{};
  float most_ = 0;
};

}  // namespace deltaemg
