// A test by betting. If the mean loss is `target` or more, then for any stake λ from 0 to
// 1 / (1 − target), the product of 1 + λ(target − loss) over the sample has a mean of at most 1.
// So has its average over several stakes, which by Markov's inequality reaches 1 / risk with a
// chance of at most `risk`. Unlike a binomial bound, it gains from losses that vary little.
#include "accuracy/risk_test.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace deltaemg {

bool shows_loss_below(std::span<const std::size_t> counts, double target, std::size_t methods) {
  constexpr std::array kStakes{0.97, 0.8, 0.6, 0.4, 0.2, 0.08};
  const auto steps = static_cast<double>(counts.size() - 1);
  // No stake wins where the sample's own mean misses the target. That spares the logarithms.
  double lead = 0;
  for (std::size_t i = 0; i < counts.size(); ++i)
    lead += static_cast<double>(counts[i]) * (target * steps - static_cast<double>(i));
  if (lead <= 0) return false;
  double wealth = 0;
  for (const double stake : kStakes) {
    double growth = 0;
    for (std::size_t i = 0; i < counts.size(); ++i) {
      if (counts[i] == 0) continue;
      const double gain = (target - static_cast<double>(i) / steps) / (1 - target);
      growth += static_cast<double>(counts[i]) * std::log1p(stake * gain);
    }
    wealth += std::exp(std::min(growth, 50.0)) / kStakes.size();
  }
  return wealth * kCalibrationRisk >= static_cast<double>(methods);
}

// The opposite bet, on losses above the target. Half of a capital of 1 is staked from the start,
// and the other half is paid in over 100,000 queries, so that a late change is found too. Without a
// shortfall the wealth is a supermartingale, and by Ville's inequality it ever reaches 200 with a
// chance of at most 1/200.

void ShortfallTest::restart() { wealth_.fill(0.5); }

bool ShortfallTest::add(double loss, std::uint64_t queries) {
  constexpr std::array kStakes{0.6, 0.3, 0.1, 0.03, 0.01};
  double total = 0;
  for (std::size_t i = 0; i < kStakes.size(); ++i) {
    wealth_[i] += 0.5 * static_cast<double>(queries) / 100'000;
    wealth_[i] *= 1 + kStakes[i] * (loss - target_) / target_;
    total += wealth_[i] / kStakes.size();
  }
  return total >= 200;
}

}  // namespace deltaemg
