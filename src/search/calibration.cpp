#include "search/calibration.hpp"

#include <algorithm>

namespace deltaemg {
namespace {

/// So that 1 − 0.99 counts as 0.01.
constexpr double kRounding = 1 + 1e-6;

}  // namespace

std::size_t anchor_index(std::size_t k) {
  return std::ranges::lower_bound(kAnchors, std::min(k, kDeepestRank)) - kAnchors.begin();
}

Calibration::Setting Calibration::find(std::size_t row, double loss) const {
  for (std::size_t i = 0; i < kLosses.size() && !rows.empty(); ++i) {
    if (kLosses[i] <= loss * kRounding) return rows[row][i];
  }
  return {};
}

Calibration::Setting Calibration::for_recall(std::size_t k, double recall) const {
  return find(recall_row(k), 1 - recall);
}

Calibration::Setting Calibration::for_error(std::size_t k, double error, double confidence) const {
  const std::size_t next = std::ranges::upper_bound(kErrors, error * kRounding) - kErrors.begin();
  return find(error_row(anchor_index(k), next - 1), 1 - confidence);
}

Calibration::Setting Calibration::for_any_rank(std::size_t k, double recall) const {
  // Misses gather at the outer ranks. With half the loss over all ranks, the outer half keeps the
  // promise even if every miss is there.
  const double loss = (1 - recall) / 2;
  Setting setting = find(steady_row(anchor_index(k)), loss);
  for (std::size_t anchor = anchor_index(k); anchor < kAnchors.size(); ++anchor) {
    setting.level = std::max(setting.level, find(steady_row(anchor), loss).level);
  }
  return setting;
}

double Calibration::max_recall(std::size_t k) const {
  double best = 0;
  for (const double loss : kLosses) {
    if (find(recall_row(k), loss).level < kFar) best = 1 - loss;
  }
  return best;
}

}  // namespace deltaemg
