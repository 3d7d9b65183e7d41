// Simulated queries for an Auditor: ten neighbours each, whose misses fall as the threshold rises.
#pragma once

#include <cstddef>
#include <random>

#include "accuracy/auditor.hpp"

namespace deltaemg::test {

struct Sort {
  double loss;       ///< At the calibrated threshold.
  double shift = 0;  ///< Of the features, in standard deviations.
};

/// What a stretch of queries got, one a call.
struct Served {
  double loss = 0;  ///< The expected one, on average.
  std::size_t deep = 0;
  std::size_t checked = 0;
};

class Traffic {
 public:
  static constexpr ThresholdIndex kCalibrated = 700;

  Traffic(double allowed, bool adapts, int seed);

  Served run(const Sort& sort, std::size_t queries);

  Auditor auditor;

 private:
  double uniform();
  Features features(double shift);
  Check check(const Sort& sort, const Features& features);

  std::mt19937_64 random_;
  Promise promise_;
  Baseline baseline_;
};

}  // namespace deltaemg::test
