#include "base/rounding.hpp"

#include <gtest/gtest.h>

#include <functional>
#include <random>

namespace deltaemg::test {
namespace {

/// Rows of `first(row)` and three normal values.
bool reorders(std::size_t rows, const std::function<double(std::size_t)>& first) {
  std::mt19937_64 random(1);
  std::normal_distribution<double> normal;
  std::vector<double> values(4 * rows);
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = i % 4 == 0 ? first(i / 4) : normal(random);
  }
  return rounding_reorders({values.data(), Element::float64, rows, 4});
}

TEST(Rounding, OneColumnOfUnixTimesIsFoundAtAnySize) {
  for (const std::size_t rows : {5, 300, 200'000}) {
    for (const double step : {1.0, 601.0}) {
      const auto time = [&](std::size_t row) {
        return 1.7e9 + 37 + step * static_cast<double>(row * 7919 % rows);
      };
      EXPECT_TRUE(reorders(rows, time)) << rows << " " << step;
    }
  }
}

TEST(Rounding, HarmlessValuesPass) {
  EXPECT_FALSE(reorders(50'000, [](std::size_t row) { return 1e-5 * static_cast<double>(row); }));
  EXPECT_FALSE(reorders(5000, [](std::size_t) { return 1.7e9 + 37; }));
  EXPECT_FALSE(reorders(5000, [](std::size_t row) { return 86401.0 * static_cast<double>(row); }));
  std::vector<double> copies;
  for (int group = 1; group <= 10; ++group) {
    for (int copy = 0; copy < 30; ++copy) copies.push_back(group / 11.0 * (1 + copy * 2e-16));
  }
  EXPECT_FALSE(rounding_reorders({copies.data(), Element::float64, copies.size(), 1}));
}

}  // namespace
}  // namespace deltaemg::test
