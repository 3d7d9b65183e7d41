#include "base/times.hpp"

#include <gtest/gtest.h>

#include <array>
#include <ctime>
#include <random>

namespace deltaemg {
namespace {

constexpr std::int64_t kMicroseconds = 1'000'000;

TEST(Times, WhatTheCLibraryWritesIsReadBack) {
  const std::vector<std::pair<const char*, DateOrder>> forms{
      {"%Y-%m-%dT%H:%M:%SZ", DateOrder::dmy}, {"%Y/%m/%d %H:%M:%S UTC", DateOrder::mdy},
      {"%d.%m.%Y %H:%M:%S", DateOrder::dmy},  {"%m/%d/%y %I:%M:%S %p", DateOrder::mdy},
      {"%y-%m-%d %H:%M:%S", DateOrder::ymd},  {"%d-%b-%y %H:%M:%S +0000", DateOrder::mdy},
      {"%B %d, %Y, %H:%M:%S", DateOrder::dmy}};
  std::mt19937_64 random(1);
  for (int round = 0; round < 2000; ++round) {
    const auto seconds = static_cast<std::time_t>(random() % 3'100'000'000) - 30'000'000;
    std::tm parts{};
    gmtime_r(&seconds, &parts);
    for (const auto& [form, order] : forms) {
      std::array<char, 64> text{};
      ASSERT_GT(std::strftime(text.data(), text.size(), form, &parts), 0U);
      ASSERT_EQ(parse_time(text.data(), order), seconds * kMicroseconds) << text.data();
      ASSERT_EQ(parse_time(text.data()).value_or(seconds * kMicroseconds), seconds * kMicroseconds);
    }
  }
}

TEST(Times, SpellingsThatLeaveNoDoubtNeedNoOrder) {
  for (const char* text :
       {"2024-1-13", "13/01/2024", "1/13/2024", "1/13/24", "13 Jan 2024", "2024-01-13T02:30+02:30",
        "2024/01/12 19:00 -05", "2024-01-13 12:00 AM"}) {
    EXPECT_EQ(parse_time(text), 1'705'104'000 * kMicroseconds) << text;
  }
  EXPECT_EQ(parse_time("01/01/1970 0:00:01.2345678"), 1'234'567);
}

TEST(Times, OtherTextIsNoTime) {
  for (const char* text : {"", "2024", "01/02/2024", "13/01/24", "2023-02-29", "2024-13-01",
                           "1.2.10", "2024-01/13", "1 2 2024", "2024-01-13x", "2024-01-13 24:00",
                           "2024-01-13 13:00 PM", "2024-01-13 10:00 CET", "2024-01-13 10:00:00."}) {
    EXPECT_EQ(parse_time(text), std::nullopt) << text;
  }
}

}  // namespace
}  // namespace deltaemg
