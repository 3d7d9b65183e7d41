#include "base/times.hpp"

#include <algorithm>
#include <array>
#include <chrono>
#include <limits>

namespace deltaemg {
namespace {

/// A number or a month's name. Neither has any digits where the text held none.
struct TimePart {
  int value = 0;
  std::size_t digits = 0;
  bool named = false;

  [[nodiscard]] bool is_short() const { return digits == 1 || digits == 2; }
};

class TimeText {
 public:
  explicit TimeText(std::string_view text) : rest_(text) {}

  [[nodiscard]] bool at_end() const { return rest_.empty(); }

  /// Takes one of these marks and returns it, or else 0.
  char mark(std::string_view marks) {
    if (at_end() || marks.find(rest_[0]) == std::string_view::npos) return 0;
    const char taken = rest_[0];
    rest_.remove_prefix(1);
    return taken;
  }

  /// Takes a word, given in lower case and written in any.
  bool word(std::string_view word) {
    const auto same = [](char written, char letter) { return (written | 0x20) == letter; };
    if (!std::ranges::equal(rest_.substr(0, word.size()), word, same)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }

  TimePart number(std::size_t most_digits) {
    TimePart part;
    for (; part.digits < most_digits && !at_end() && rest_[0] >= '0' && rest_[0] <= '9';
         ++part.digits, rest_.remove_prefix(1)) {
      part.value = 10 * part.value + (rest_[0] - '0');
    }
    return part;
  }

  TimePart number_or_month() {
    constexpr std::array<std::string_view, 12> kMonths{
        "january", "february", "march",     "april",   "may",      "june",
        "july",    "august",   "september", "october", "november", "december"};
    if (const TimePart part = number(4); part.digits > 0) return part;
    for (int month = 1; const std::string_view name : kMonths) {
      if (word(name) || (month == 9 && word("sept")) || word(name.substr(0, 3))) {
        return {.value = month, .named = true};
      }
      ++month;
    }
    return {};
  }

 private:
  std::string_view rest_;
};

/// Sets `ordered` where the answer rests on `order`.
std::optional<std::chrono::sys_days> take_date(TimeText& text, DateOrder order, bool& ordered) {
  std::array<TimePart, 3> parts;
  std::array<char, 2> marks{};
  bool spaced = false;
  for (std::size_t i = 0; i < marks.size(); ++i) {
    parts[i] = text.number_or_month();
    marks[i] = text.mark("-/.,");
    const bool space = text.mark(" ") != 0;
    if (marks[i] == 0 && !space) return std::nullopt;
    spaced |= space;
  }
  parts[2] = text.number(4);

  const bool named = parts[0].named || parts[1].named;
  if (!named && (spaced || marks[0] != marks[1] || marks[0] == ',')) return std::nullopt;
  if (parts[0].digits == 4) {
    order = DateOrder::ymd;
  } else if (named) {
    order = parts[0].named ? DateOrder::mdy : DateOrder::dmy;
  } else {
    ordered = true;
  }
  const TimePart year = parts[order == DateOrder::ymd ? 0 : 2];
  const TimePart month = parts[order == DateOrder::mdy ? 0 : 1];
  const TimePart day = parts[order == DateOrder::dmy ? 0 : order == DateOrder::mdy ? 1 : 2];
  if (!day.is_short() || !(month.is_short() || month.named)) return std::nullopt;
  // "1.2.10" is more likely a version.
  const bool may_be_short = named || marks[0] == '/' || day.digits + month.digits == 4;
  if (year.digits != 4 && !(year.digits == 2 && may_be_short)) return std::nullopt;
  const int century = year.digits == 4 ? 0 : year.value < 69 ? 2000 : 1900;
  const auto date = std::chrono::year(century + year.value) / month.value / day.value;
  return date.ok() ? std::optional(std::chrono::sys_days(date)) : std::nullopt;
}

std::optional<std::chrono::microseconds> take_time_of_day(TimeText& text) {
  TimePart hour = text.number(2);
  const TimePart minute = text.mark(":") != 0 ? text.number(2) : TimePart{};
  const TimePart second = text.mark(":") != 0 ? text.number(2) : TimePart{.digits = 2};
  std::chrono::microseconds fraction{};
  if (text.mark(".,") != 0) {
    TimePart digit = text.number(1);
    if (digit.digits == 0) return std::nullopt;
    for (int worth = 100'000; digit.digits == 1; worth /= 10, digit = text.number(1)) {
      fraction += std::chrono::microseconds(digit.value * worth);
    }
  }
  text.mark(" ");
  if (const bool afternoon = text.word("pm"); afternoon || text.word("am")) {
    if (hour.value < 1 || hour.value > 12) return std::nullopt;
    hour.value = hour.value % 12 + (afternoon ? 12 : 0);
    text.mark(" ");
  }
  if (hour.digits == 0 || minute.digits != 2 || second.digits != 2) return std::nullopt;
  if (hour.value > 23 || minute.value > 59 || second.value > 60) return std::nullopt;
  return std::chrono::seconds((hour.value * 60 + minute.value) * 60 + second.value) + fraction;
}

/// How far the zone is ahead of UTC.
std::optional<std::chrono::minutes> take_zone(TimeText& text) {
  if (text.at_end() || text.word("z") || text.word("utc") || text.word("gmt")) {
    return std::chrono::minutes(0);
  }
  const char sign = text.mark("+-");
  const TimePart hours = text.number(2);
  const TimePart minutes =
      text.mark(":") != 0 || !text.at_end() ? text.number(2) : TimePart{.digits = 2};
  if (sign == 0 || hours.digits != 2 || minutes.digits != 2) return std::nullopt;
  if (hours.value > 23 || minutes.value > 59) return std::nullopt;
  return std::chrono::minutes((sign == '-' ? -1 : 1) * (hours.value * 60 + minutes.value));
}

std::optional<std::int64_t> time_in_order(std::string_view whole, DateOrder order, bool& ordered) {
  constexpr std::int64_t kLast = std::numeric_limits<std::int64_t>::max();
  if (whole == "infinity" || whole == "-infinity") return whole[0] == '-' ? -kLast : kLast;
  TimeText text(whole);
  const auto date = take_date(text, order, ordered);
  if (!date) return std::nullopt;
  const std::chrono::microseconds midnight = date->time_since_epoch();
  if (text.at_end()) return midnight.count();
  text.mark(",");
  if (text.mark("Tt ") == 0) return std::nullopt;
  const auto time = take_time_of_day(text);
  const auto zone = take_zone(text);
  if (!time || !zone || !text.at_end()) return std::nullopt;
  return (midnight + *time - *zone).count();
}

}  // namespace

std::optional<std::int64_t> parse_time(std::string_view text, DateOrder order) {
  bool ordered = false;
  return time_in_order(text, order, ordered);
}

std::optional<std::int64_t> parse_time(std::string_view text) {
  std::optional<std::int64_t> agreed;
  for (const DateOrder order : {DateOrder::dmy, DateOrder::mdy, DateOrder::ymd}) {
    bool ordered = false;
    const auto time = time_in_order(text, order, ordered);
    if (!ordered) return time;
    if (time && agreed && time != agreed) return std::nullopt;
    if (time) agreed = time;
  }
  return agreed;
}

}  // namespace deltaemg
