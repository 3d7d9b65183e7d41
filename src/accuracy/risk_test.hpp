// The statistical tests behind every calibrated promise.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

namespace deltaemg {

/// The chance that a sample supports a promise that its population breaks.
inline constexpr double kCalibrationRisk = 0.01;

/// Whether a sample shows that the mean loss is below a target.
struct RiskTest {
  enum Rule : std::uint8_t {
    /// It errs with a chance of at most kCalibrationRisk, at any size and for any distribution.
    bet,
    /// Or a third of the target is enough: a rule of thumb for a few rows of a special sort.
    bet_or_third,
    /// The next query's expected loss is within the target, with two standard errors to spare. It
    /// needs a sixth as many queries as the bet.
    conformal,
    /// Or a third of the target, as above.
    conformal_or_third,
    /// The sample's own mean: what endless evidence would allow.
    mean,
  };

  /// Losses lie in [0, 1]: `counts[i]` of the sample have the loss i / (counts.size() − 1). Fewer
  /// losses never turn a yes into a no.
  [[nodiscard]] bool passes(std::span<const std::size_t> counts, double target) const;
  /// For `conformal` and `mean`, from the sum of the losses and of their squares.
  [[nodiscard]] bool passes(double size, double sum, double squares, double target) const;

  Rule rule = bet;
  /// Where the best of several methods will be taken, each gets its share of the bet's risk.
  std::size_t methods = 1;
};

/// Watches a stream of losses for a mean above `target`, which may begin at any time.
class ShortfallTest {
 public:
  explicit ShortfallTest(double target) : target_(target) {}

  void add(double loss);
  /// The latest losses are high, which may be chance.
  [[nodiscard]] bool suspects() const { return evidence_ >= 8; }
  /// While the mean is within the target, that takes 2,000 losses or more on average.
  [[nodiscard]] bool fires() const { return evidence_ >= 2000; }

 private:
  double target_;
  std::array<double, 5> wealth_{};
  double evidence_ = 0;
};

}  // namespace deltaemg
