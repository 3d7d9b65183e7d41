#include "base/real_text.hpp"

#include <gtest/gtest.h>

#include <limits>
#include <string_view>

namespace deltaemg::test {
namespace {

TEST(RealText, IsPortable) {
  constexpr double kUntouched = 7;
  constexpr std::errc kInvalid = std::errc::invalid_argument;
  struct Example {
    std::string_view text;
    std::ptrdiff_t taken;
    double value;
    std::errc error{};
  };
  for (const Example& example : std::initializer_list<Example>{
           {"-1.25e2", 7, -125},
           {"0.1", 3, 0.1},
           {".5,", 2, 0.5},
           {"1,5", 1, 1},
           {"1e", 1, 1},
           {"0x10", 1, 0},
           {"0e5", 3, 0},
           {"9007199254740993", 16, 9007199254740992.0},
           {"5e-324", 6, std::numeric_limits<double>::denorm_min()},
           {"-Infinity", 9, -std::numeric_limits<double>::infinity()},
           {std::string_view("123", 2), 2, 12},
           {"", 0, kUntouched, kInvalid},
           {"+1", 0, kUntouched, kInvalid},
           {" 1", 0, kUntouched, kInvalid},
           {"-", 0, kUntouched, kInvalid},
       }) {
    const std::string_view text = example.text;
    double value = kUntouched;
    const auto [stop, error] = real_from_chars(text.data(), text.data() + text.size(), value);
    EXPECT_EQ(stop - text.data(), example.taken) << text;
    EXPECT_EQ(error, example.error) << text;
    EXPECT_EQ(value, example.value) << text;
  }
}

}  // namespace
}  // namespace deltaemg::test
