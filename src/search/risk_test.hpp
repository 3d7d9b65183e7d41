// The statistical test behind every calibrated promise.
#pragma once

#include <cstddef>
#include <span>

namespace deltaemg {

/// The chance that a sample supports a promise that its population breaks.
inline constexpr double kCalibrationRisk = 0.01;

/// Whether a sample shows that the mean loss is below `target`. Losses lie in [0, 1]: `counts[i]`
/// of the sample have the loss i / (counts.size() − 1). It holds at any sample size, for any
/// distribution, and fewer losses never turn a yes into a no.
bool shows_loss_below(std::span<const std::size_t> counts, double target);

}  // namespace deltaemg
