#include "accuracy/drift.hpp"

#include <algorithm>
#include <vector>

#include "vectors/node.hpp"

namespace deltaemg {
namespace {

/// A tail's share of the profile, and the log-likelihood ratios of a query inside and outside it,
/// against a share of 0.12, 0.28 and 0.68. A milder drift is left to the ramps and to the
/// random checks, since real traffic always wanders a little.
struct Tail {
  double share;
  float inside;
  float outside;
};
constexpr std::array<Tail, Profile::kTails> kTailTests{
    {{0.02, 1.792F, -0.108F}, {0.1, 1.030F, -0.223F}, {0.35, 0.664F, -0.709F}}};

/// The evidence that about one stream in 200, of 100,000 alike queries, gathers by chance. It is
/// more for a small sample, whose quantiles are farther off.
constexpr std::size_t kLargeSample = 2500;
constexpr float kEvidenceOfLargeSample = 19;
constexpr float kEvidenceOfSmallSample = 28;
constexpr float kCalm = 5;
/// So that rounding does not put a constant feature in a tail.
constexpr float kTailSlack = 1e-5F;

}  // namespace

Profile Profile::of(std::span<const Features> sample) {
  Profile profile{};
  std::vector<float> values(sample.size());
  for (std::size_t feature = 0; feature < kFeatures; ++feature) {
    for (std::size_t i = 0; i < sample.size(); ++i) values[i] = sample[i][feature];
    std::sort(values.begin(), values.end());
    for (std::size_t tail = 0; tail < kTails; ++tail) {
      const auto rank =
          static_cast<std::size_t>(kTailTests[tail].share * static_cast<double>(values.size()));
      profile.low[tail][feature] = values[rank] * (1 - kTailSlack);
      profile.high[tail][feature] = values[values.size() - 1 - rank] * (1 + kTailSlack);
    }
  }
  return profile;
}

Profile Profile::between(const Profile& inner, const Profile& outer) {
  Profile profile{};
  for (std::size_t tail = 0; tail < kTails; ++tail) {
    profile.low[tail] = {inner.low[tail][0], 0, inner.low[tail][kFarther], 0};
    profile.high[tail] = {outer.high[tail][0], kInfinity, outer.far(tail), kInfinity};
  }
  return profile;
}

bool DriftTest::add(const Features& features, const Profile& profile, std::size_t sample_size,
                    float slack) {
  const Features below{1, 1, 1, 1 / (1 + slack)};
  const Features above{1, 1 + slack, 1 + slack, 1 + slack};
  most_ = 0;
  for (std::size_t tail = 0; tail < Profile::kTails; ++tail) {
    const auto update = [&](float& sum, bool inside) {
      sum = std::max(0.0F, sum + (inside ? kTailTests[tail].inside : kTailTests[tail].outside));
      most_ = std::max(most_, sum);
    };
    for (std::size_t i = 0; i < kFeatures; ++i) {
      update(below_[tail][i], features[i] < below[i] * profile.low[tail][i]);
      update(above_[tail][i], features[i] > above[i] * profile.high[tail][i]);
    }
  }
  return most_ >= (sample_size >= kLargeSample ? kEvidenceOfLargeSample : kEvidenceOfSmallSample);
}

bool DriftTest::is_calm() const { return most_ < kCalm; }

}  // namespace deltaemg
