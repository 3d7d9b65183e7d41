// The audit's decisions, on simulated traffic whose true loss is known.
#include <gtest/gtest.h>

#include <random>

#include "support/oracle.hpp"
#include "support/traffic.hpp"

namespace deltaemg::test {
namespace {

constexpr double kAllowed = 0.01;
constexpr Sort kAlike{.loss = 0.007};
constexpr Sort kHard{.loss = 0.03, .shift = 1.5};

TEST(RiskTest, ErrsNoMoreOftenThanItsRisk) {
  std::mt19937 random(1);
  for (const RiskTest test : {RiskTest{RiskTest::bet}, RiskTest{RiskTest::conformal}}) {
    int false_claims = 0;
    int true_claims = 0;
    for (int trial = 0; trial < 2000; ++trial) {
      const std::size_t misses = std::binomial_distribution<std::size_t>(2000, 0.02)(random);
      const std::size_t counts[] = {2000 - misses, misses};
      false_claims += test.passes(counts, 0.02) ? 1 : 0;
      true_claims += test.passes(counts, 0.045) ? 1 : 0;
    }
    EXPECT_LE(false_claims, 2000 * (test.rule == RiskTest::bet ? kCalibrationRisk : 0.05));
    EXPECT_GE(true_claims, 1950);
    const std::size_t too_few[] = {90, 0};
    EXPECT_FALSE(test.passes(too_few, 0.01));
  }
}

TEST(Monitor, SLOW_SearchesDeepUntilItHasEvidenceAndThenChecksLittle) {
  int alarms = 0;
  for (int seed = 0; seed < 30; ++seed) {
    Traffic traffic(kAllowed, false, seed);
    EXPECT_EQ(traffic.run(kAlike, 48).deep, 48U);
    EXPECT_LT(traffic.run(kAlike, 3000).deep, 250U);
    const Served later = traffic.run(kAlike, 30'000);
    alarms += later.deep > 0 ? 1 : 0;
    EXPECT_GT(later.checked, 30U);
    EXPECT_TRUE(later.deep > 0 || later.checked < 200U);
  }
  EXPECT_LE(alarms, 1);
}

TEST(Monitor, SLOW_KeepsThePromiseInEveryStretchAsTheQueriesChange) {
  for (int seed = 0; seed < 10; ++seed) {
    Traffic traffic(kAllowed, false, seed);
    for (const Sort& sort : {kHard, kAlike, kHard, kAlike}) {
      Served last;
      for (int stretch = 0; stretch < 10; ++stretch) {
        last = traffic.run(sort, 500);
        EXPECT_LE(last.loss, 1.15 * kAllowed) << seed << ' ' << stretch;
      }
      EXPECT_GE(last.loss, kAllowed / 2);  // It does not overpay.
      EXPECT_EQ(traffic.auditor.info().tightened, sort.shift > 0);
    }
  }
}

TEST(Monitor, FindsAShortfallThatTheFeaturesDoNotShow) {
  int found = 0;
  for (int seed = 0; seed < 20; ++seed) {
    Traffic traffic(kAllowed, false, seed);
    found += traffic.run({.loss = 0.04}, 1000).loss <= kAllowed ? 1 : 0;
  }
  EXPECT_GE(found, 18);
}

TEST(Monitor, SearchesLessHardForEasierQueries) {
  Traffic unlike(kAllowed, false, 1);
  Traffic adapting(kAllowed, true, 1);
  Traffic steady(kAllowed, false, 1);
  const auto settled_loss = [](Traffic& traffic, const Sort& sort) {
    traffic.run(sort, 4000);
    return traffic.run(sort, 500).loss;
  };
  EXPECT_NEAR(settled_loss(unlike, {.loss = 0.001, .shift = -1.5}), 0.0075, 0.0025);
  EXPECT_NEAR(settled_loss(adapting, {.loss = 0.001}), 0.0075, 0.0025);
  EXPECT_NEAR(settled_loss(steady, {.loss = 0.001}), 0.001, 1e-9);
}

TEST(DriftTest, NoticesAMixOfAMildlyDifferentSort) {
  const Matrix noise = gaussian(40'000, kFeatures, 1);
  std::size_t used = 0;
  const auto draw = [&](float shift) {
    const std::span<const float> row = noise.row(used++);
    return Features{10 + row[0], 10 + row[1], 10 + row[2] + shift, 10 + row[3]};
  };
  std::vector<Features> sample(2500);
  for (Features& features : sample) features = draw(0);
  const Profile profile = Profile::of(sample);
  int noticed = 0;
  for (int stream = 0; stream < 20; ++stream) {
    DriftTest test;
    const auto add = [&](float shift) { return test.add(draw(shift), profile, sample.size(), 0); };
    for (int i = 0; i < 1000; ++i) ASSERT_FALSE(add(0));
    bool fired = false;
    for (int i = 0; i < 800 && !fired; ++i) fired = add(i % 3 == 0 ? 1.5F : 0);
    noticed += fired ? 1 : 0;
  }
  EXPECT_GE(noticed, 17);
}

}  // namespace
}  // namespace deltaemg::test
