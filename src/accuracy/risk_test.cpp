#include "accuracy/risk_test.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace deltaemg {
namespace {

// A test by betting. If the mean loss is `target` or more, then for any stake λ from 0 to
// 1 / (1 − target), the product of 1 + λ(target − loss) over the sample has a mean of at most 1.
// So has its average over several stakes, which by Markov's inequality reaches 1 / risk with a
// chance of at most `risk`. Unlike a binomial bound, it gains from losses that vary little.
bool wins_bet(std::span<const std::size_t> counts, double target, std::size_t methods) {
  constexpr std::array kStakes{0.4, 0.97, 0.8, 0.6, 0.2, 0.08};
  const auto steps = static_cast<double>(counts.size() - 1);
  double wealth = 0;
  for (const double stake : kStakes) {
    double growth = 0;
    for (std::size_t i = 0; i < counts.size(); ++i) {
      if (counts[i] == 0) continue;
      const double gain = (target - static_cast<double>(i) / steps) / (1 - target);
      growth += static_cast<double>(counts[i]) * std::log1p(stake * gain);
    }
    wealth += std::exp(std::min(growth, 50.0)) / kStakes.size();
    if (wealth * kCalibrationRisk >= static_cast<double>(methods)) return true;
  }
  return false;
}

}  // namespace

bool RiskTest::passes(std::span<const std::size_t> counts, double target) const {
  double size = 0;
  double sum = 0;
  double squares = 0;
  for (std::size_t i = 0; i < counts.size(); ++i) {
    const double loss = static_cast<double>(i) / static_cast<double>(counts.size() - 1);
    size += static_cast<double>(counts[i]);
    sum += static_cast<double>(counts[i]) * loss;
    squares += static_cast<double>(counts[i]) * loss * loss;
  }
  if ((rule == bet_or_third || rule == conformal_or_third) && size > 0 && 3 * sum <= target * size)
    return true;
  return passes(size, sum, squares, target) &&
         (rule >= conformal || wins_bet(counts, target, methods));
}

bool RiskTest::passes(double size, double sum, double squares, double target) const {
  // Conformal risk control (Angelopoulos and others, 2022) counts one more query that loses all.
  if (rule == conformal || rule == conformal_or_third)
    return sum + 1 + 2 * std::sqrt(squares) <= target * (size + 1);
  return size > 0 && sum <= target * size;
}

// The opposite bet, on losses above the target, which starts anew whenever it is behind.
void ShortfallTest::add(double loss) {
  constexpr std::array kStakes{0.6, 0.3, 0.1, 0.03, 0.01};
  evidence_ = 0;
  for (std::size_t i = 0; i < kStakes.size(); ++i) {
    wealth_[i] = std::max(wealth_[i], 1.0) * (1 + kStakes[i] * (loss - target_) / target_);
    evidence_ += wealth_[i] / kStakes.size();
  }
}

}  // namespace deltaemg
