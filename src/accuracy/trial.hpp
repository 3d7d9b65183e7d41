// One calibration query: its true neighbours, and the lightest search that finds each.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "accuracy/calibration.hpp"
#include "accuracy/threshold.hpp"
#include "accuracy/truth.hpp"

namespace deltaemg {

/// A *stop variant* is a StopCondition without its threshold. Each anchor has a steady one, and one
/// whose limit decays as the walk goes on: that spares the long walks, which seldom find more.
inline constexpr std::size_t kStopVariants = 2 * kAnchors.size();
constexpr std::size_t steady_variant(std::size_t anchor) { return 2 * anchor; }
constexpr std::size_t decaying_variant(std::size_t anchor) { return 2 * anchor + 1; }
/// `spread` is how much squared distances grow from the 25th neighbour to the 100th.
float decay_of(std::size_t variant, float spread);
using VariantThresholds = std::array<ThresholdIndex, kStopVariants>;

struct Trial {
  /// A node that counts as a hit for every k from `rank` on.
  struct Hit {
    std::uint16_t rank;
    VariantThresholds thresholds;
  };

  std::vector<Hit> hits;  ///< Those that a walk finds come first, in that order.
  /// For each of kErrors, from which threshold on every rank up to the variant's anchor is within
  /// it.
  std::array<VariantThresholds, kErrors.size()> within_error;
  /// Of a walk: the share of the nearest kSteadyRank that it found before it ended or handed over.
  float walked_recall = 0;
};

/// For each variant and threshold, the cost in expansions that this threshold adds.
using Effort = std::vector<std::array<double, kThresholds + 1>>;

/// One of each for each Method. Without partitions, the second stays empty.
using Trials = std::array<Trial, kMethods.size()>;
using Efforts = std::array<Effort, kMethods.size()>;

/// A trial ends when its query's neighbours are found, and a search with a high threshold goes on.
/// So one trial in this many goes on too, and what it spends beyond that point stands for all.
inline constexpr std::size_t kTrialsPerOverrun = 16;

/// What scans of the partitions would find, by themselves. The corpus must have partitions.
Trial run_partition_trial(const Corpus& corpus, const SampleQuery& query,
                          std::span<const TrueNeighbor> nearest, bool overruns, Effort& effort);

/// Runs one long walk, and reads off where every lighter one would have stopped, and what scans of
/// the partitions would find. `nearest` are the query's kDeepestRank true neighbours.
Trials run_trials(const Corpus& corpus, const SampleQuery& query,
                  std::span<const TrueNeighbor> nearest, float spread, bool overruns,
                  Efforts& efforts);

}  // namespace deltaemg
