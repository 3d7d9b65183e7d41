#include "deltaemg/progress_bar.hpp"

#include <gtest/gtest.h>

namespace deltaemg::test {
namespace {

using namespace std::chrono_literals;

class Bar : public testing::Test {
 protected:
  ProgressBar with_columns(std::size_t columns) {
    return ProgressBar([this](std::string_view text) { drawn.emplace_back(text); }, columns, start);
  }

  ProgressBar::Clock::time_point start{};
  std::vector<std::string> drawn;
};

TEST_F(Bar, ShowsTheTimeLeftAndWipesItself) {
  ProgressBar bar = with_columns(48);
  bar.update({"linking", 0.25}, start + 30s);
  bar.update({"linking", 0.26}, start + 30s + 10ms);
  bar.clear();
  const std::string line = "linking        [==>       ] 25%  1m 30s left";
  EXPECT_EQ(drawn, (std::vector{"\r" + line, "\r" + std::string(line.size(), ' ') + "\r"}));
}

TEST_F(Bar, StaysAwayFromAShortCall) {
  ProgressBar bar = with_columns(80);
  bar.update({"linking", 1}, start + 50ms);
  bar.clear();
  EXPECT_TRUE(drawn.empty());
}

TEST_F(Bar, NeverWraps) {
  with_columns(20).update({"a stage with a very long name", 0.5}, start + 10h);
  EXPECT_EQ(drawn.at(0).size(), 20);  // With the carriage return.
}

}  // namespace
}  // namespace deltaemg::test
