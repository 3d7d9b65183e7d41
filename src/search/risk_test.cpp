// A test by betting. If the mean loss is `target` or more, then for any stake λ from 0 to
// 1 / (1 − target), the product of 1 + λ(target − loss) over the sample has a mean of at most 1.
// So has its average over several stakes, which by Markov's inequality reaches 1 / risk with a
// chance of at most `risk`. Unlike a binomial bound, it gains from losses that vary little.
#include "search/risk_test.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace deltaemg {

bool shows_loss_below(std::span<const std::size_t> counts, double target) {
  constexpr std::array kStakes{0.97, 0.8, 0.6, 0.4, 0.2, 0.08};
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
  }
  return wealth * kCalibrationRisk >= 1;
}

}  // namespace deltaemg
