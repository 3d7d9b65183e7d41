#include "accuracy/fit.hpp"

#include <numeric>
#include <utility>

#include "accuracy/risk_test.hpp"

namespace deltaemg {
namespace {

/// Each query's loss is a count of misses, from 0 to `most`. A miss ends at a threshold.
class Losses {
 public:
  Losses(std::size_t most, std::size_t queries) : queries_(queries), ended_(most) {}

  /// From this threshold on, the query has one miss fewer. `order` counts its earlier calls.
  void end_miss(std::size_t order, ThresholdIndex threshold) { ++ended_[order][threshold]; }

  /// For each of kLosses, the lowest threshold at which the sample shows the mean loss to be below
  /// it. Losses only fall as the threshold rises, so trying many thresholds adds no risk.
  [[nodiscard]] Thresholds::value_type fit(SmallSample small, std::size_t methods) {
    for (auto& counts : ended_) std::partial_sum(counts.begin(), counts.end(), counts.begin());
    Thresholds::value_type row;
    ThresholdIndex low = 0;
    for (std::size_t i = 0; i < kLosses.size(); ++i) {
      row[i] = low = lowest_threshold(low, [&](ThresholdIndex threshold) {
        const std::vector<std::size_t> counts = counts_at(threshold);
        return shows_loss_below(counts, kLosses[i], methods) ||
               (small == SmallSample::rule_of_thumb &&
                mean_of(counts) <= kSmallSampleShare * kLosses[i]);
      });
    }
    return row;
  }

 private:
  /// How many queries have 0, 1, ... misses at that threshold.
  [[nodiscard]] std::vector<std::size_t> counts_at(std::size_t threshold) const {
    std::vector<std::size_t> counts;
    std::size_t with_fewer = 0;
    for (auto ended = ended_.rbegin(); ended != ended_.rend(); ++ended) {
      counts.push_back((*ended)[threshold] - with_fewer);
      with_fewer = (*ended)[threshold];
    }
    counts.push_back(queries_ - with_fewer);
    return counts;
  }

  [[nodiscard]] double mean_of(std::span<const std::size_t> counts) const {
    std::size_t misses = 0;
    for (std::size_t i = 0; i < counts.size(); ++i) misses += i * counts[i];
    return static_cast<double>(misses) / static_cast<double>(queries_ * ended_.size());
  }

  std::size_t queries_;
  std::vector<std::array<std::uint16_t, kThresholds + 1>> ended_;
};

/// The trials' hits under one variant, packed, since every k reads them all. Each trial's are in
/// the order of their thresholds.
class Hits {
 public:
  Hits(std::span<const Trial> trials, std::size_t variant) {
    for (const Trial& trial : trials) {
      const auto first = static_cast<std::ptrdiff_t>(hits_.size());
      for (const Trial::Hit& hit : trial.hits) {
        if (hit.rank <= kAnchors[variant / 2])
          hits_.push_back(static_cast<std::uint32_t>(hit.thresholds[variant]) << 16 | hit.rank);
      }
      const auto by_threshold = [](std::uint32_t a, std::uint32_t b) { return a >> 16 < b >> 16; };
      if (!std::is_sorted(hits_.begin() + first, hits_.end(), by_threshold))
        std::sort(hits_.begin() + first, hits_.end());
      ends_.push_back(hits_.size());
    }
  }

  [[nodiscard]] Losses losses_at(std::size_t k) const {
    Losses losses(k, ends_.size());
    std::array<ThresholdIndex, kDeepestRank + 1> thresholds{};
    std::size_t at = 0;
    for (const std::size_t end : ends_) {
      std::size_t count = 0;
      for (; at < end && count < k; ++at) {
        thresholds[count] = static_cast<ThresholdIndex>(hits_[at] >> 16);
        count += (hits_[at] & 0xffff) <= k ? 1 : 0;
      }
      for (std::size_t i = 0; i < count; ++i) losses.end_miss(i, thresholds[i]);
      at = end;
    }
    return losses;
  }

 private:
  std::vector<std::uint32_t> hits_;  ///< Each has its threshold above its rank.
  std::vector<std::size_t> ends_;
};

}  // namespace

Thresholds fit_thresholds(std::span<const Trial> trials, SmallSample small, std::size_t methods,
                          const Job& job) {
  Thresholds rows(Calibration::kRows);
  job.for_each(kAnchors.size(), 1, [&](std::size_t anchor) {
    const std::size_t variant = decaying_variant(anchor);
    const Hits hits(trials, variant);
    for (std::size_t k = kAnchors[anchor]; k > 0 && anchor_index(k) == anchor; --k) {
      rows[Calibration::recall_row(k)] = hits.losses_at(k).fit(small, methods);
    }
    rows[Calibration::steady_row(anchor)] =
        Hits(trials, steady_variant(anchor)).losses_at(kAnchors[anchor]).fit(small, methods);
    for (std::size_t error = 0; error < kErrors.size(); ++error) {
      Losses losses(1, trials.size());
      for (const Trial& trial : trials) losses.end_miss(0, trial.within_error[error][variant]);
      rows[Calibration::error_row(anchor, error)] = losses.fit(small, methods);
    }
  });
  return rows;
}

std::size_t variant_of_row(std::size_t row) {
  if (row < Calibration::steady_row(0)) return decaying_variant(anchor_index(row + 1));
  if (row < Calibration::error_row(0, 0)) return steady_variant(row - Calibration::steady_row(0));
  return decaying_variant((row - Calibration::error_row(0, 0)) / kErrors.size());
}

}  // namespace deltaemg
