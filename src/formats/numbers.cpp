#include "formats/numbers.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <string>

#include "base/real_text.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {
namespace {

constexpr std::size_t kLongestOddNumber = 400;
constexpr auto kNowhere = std::string_view::npos;

bool take_prefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

std::size_t count_digits(std::string_view text) {
  return static_cast<std::size_t>(std::find_if_not(text.begin(), text.end(), is_digit) -
                                  text.begin());
}

std::optional<double> parse_plain(std::string_view text) {
  double value = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = real_from_chars(text.data(), end, value);
  if (stop != end || error == std::errc::invalid_argument) return std::nullopt;
  if (error == std::errc()) return std::isfinite(value) ? std::optional(value) : std::nullopt;
  const bool tiny = text.find_first_of("eE") == kNowhere
                        ? text.find_first_of("123456789") > text.find('.')
                        : text.find('-', 1) != kNowhere;
  return tiny ? 0 : std::numeric_limits<double>::infinity();
}

/// Rewrites a number as C would write it. Empty where that takes a guess.
std::string normalise(std::string_view text, NumberStyle style) {
  if (text.size() > kLongestOddNumber) return "";
  std::string plain;
  if (take_prefix(text, "-") || take_prefix(text, "−")) {
    plain = "-";
  } else {
    take_prefix(text, "+");
  }
  const std::size_t lead = count_digits(text);
  if (lead == 0 && !text.starts_with(style.decimal)) return "";
  const bool may_group = lead >= 1 && lead <= 3 && text[0] != '0';
  plain += text.substr(0, lead);
  text.remove_prefix(lead);

  const std::string_view other_mark = style.decimal == '.' ? "," : ".";
  const bool sure = style.certain || text.find(style.decimal) != kNowhere;
  while (may_group &&
         (take_prefix(text, "'") || take_prefix(text, "’") || take_prefix(text, "\u00a0") ||
          take_prefix(text, "\u202f") || (sure && take_prefix(text, other_mark)))) {
    if (count_digits(text) != 3) return "";
    plain += text.substr(0, 3);
    text.remove_prefix(3);
  }
  for (const char c : text) {
    if (c == other_mark[0]) return "";
    plain += c == style.decimal ? '.' : c;
  }
  // Fortran's "1.5D+00". Without the sign, "1d5" is more likely a name.
  const std::size_t letter = plain.find_first_of("dD");
  if (letter != kNowhere && plain.find_first_of("+-", letter) == letter + 1) plain[letter] = 'e';
  return plain;
}

/// Takes a name such as "np.float32" and its opening parenthesis off the front.
bool take_call(std::string_view& text) {
  const std::size_t open = text.substr(0, 16).find('(');
  if (open == kNowhere) return false;
  if (!text.starts_with("np.") && !is_one_of(text.substr(0, open), "array tensor c")) return false;
  text.remove_prefix(open + 1);
  return true;
}

}  // namespace

std::optional<double> parse_number(std::string_view text, NumberStyle style) {
  if (style.decimal == '.') {
    if (const auto value = parse_plain(text)) return value;
  }
  return parse_plain(normalise(text, style));
}

std::optional<std::int64_t> parse_integer(std::string_view text, NumberStyle style) {
  std::int64_t value = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  if (stop == end) return error == std::errc() ? std::optional(value) : std::nullopt;

  const std::string plain = normalise(text, style);
  const auto number = parse_plain(plain);
  if (!number || std::abs(*number) >= 0x1p53 || *number != std::floor(*number)) return std::nullopt;
  value = static_cast<std::int64_t>(*number);
  // R writes 100000 as "1e+05", and loses nothing. Spreadsheets round from 12 digits on.
  const auto mantissa = std::string_view(plain).substr(0, plain.find_first_of("eE"));
  const auto digits = std::count_if(mantissa.begin(), mantissa.end(), is_digit);
  if (std::abs(*number) >= std::max(1e11, std::pow(10.0, digits))) return std::nullopt;
  return value;
}

bool is_missing(std::string_view text) {
  return text.empty() ||
         (text.size() < 16 &&
          is_one_of(lower(text),
                    "nan -nan na n/a <na> null none \\n ? - inf +inf -inf infinity -infinity #n/a "
                    "#div/0! #value! #ref! #num! #name? #null!"));
}

bool is_number_like(std::string_view text) {
  if (text.size() <= 5 && is_one_of(lower(text), "true false")) return true;
  if (text.ends_with('-')) text.remove_suffix(1);
  bool digits = false;
  while (!text.empty()) {
    char32_t character = 0;
    take_utf8(text, character);
    const bool digit = character >= '0' && character <= '9';
    const std::u32string_view marks =
        digits ? U" .,'’%$€£¥)\"\u00a0\u202f" : U" .,'$€£¥(+-−–=\"\u00a0";
    if (!digit && marks.find(character) == kNowhere) return false;
    digits |= digit;
  }
  return digits;
}

bool could_be_grouped(std::string_view text) {
  take_prefix(text, "-");
  const std::size_t lead = count_digits(text);
  return lead >= 1 && lead <= 3 && text[0] != '0' && text.size() == lead + 4 &&
         count_digits(text.substr(lead + 1)) == 3;
}

bool starts_vector(std::string_view text) {
  const bool call = take_call(text);
  const std::size_t inside = text.find_first_not_of("[{( \t\r\n");
  if (inside == kNowhere || (inside == 0 && !call)) return false;
  // Accountants write "(1.5)" for -1.5.
  if (text.starts_with('(') && text.find_first_of(", ") == kNowhere) return false;
  text.remove_prefix(inside);
  take_call(text);
  const std::string_view first = text.substr(0, text.find_first_of(",; \t\r\n]})"));
  return parse_number(first) || (is_missing(first) && text.find_first_of(", ") != kNowhere);
}

bool is_vector(std::string_view text) {
  if (starts_vector(text)) return true;
  // Two decimal points tell it from one number such as "1,234.5".
  const std::size_t gap = text.find_first_of(", ");
  return gap != kNowhere && text.find_first_not_of("0123456789.,+-eE \n") == kNowhere &&
         text.find('.', text.find('.') + 1) != kNowhere && parse_number(text.substr(0, gap));
}

bool has_shortened_numbers(std::string_view text) {
  constexpr std::string_view kGap = ", \t\r\n";
  for (std::size_t at = text.find(" ..."); at != kNowhere; at = text.find(" ...", at + 1)) {
    const std::size_t before = text.find_last_not_of(kGap, at);
    const std::size_t after = text.find_first_not_of(kGap, at + 4);
    if (before != kNowhere && after != kNowhere &&
        (is_digit(text[before]) || text[before] == '.') &&
        (is_digit(text[after]) || text[after] == '-')) {
      return true;
    }
  }
  return false;
}

bool split_vector(std::string_view text, std::vector<std::string_view>& items) {
  items.clear();
  if (take_call(text)) {
    // What follows the list is NumPy's ", dtype=float32)", or just the parenthesis.
    const std::size_t close = text.rfind(text.starts_with('[') ? ']' : ')');
    if (close == kNowhere) return false;
    text = text.substr(0, text.starts_with('[') ? close + 1 : close);
  }
  for (std::size_t kind = 0;
       !text.empty() && (kind = std::string_view("[{(").find(text[0])) != kNowhere;) {
    if (text.back() != "]})"[kind]) return false;
    text = trim(text.substr(1, text.size() - 2));
  }
  // With any comma, spaces are only padding: "0,5 1,5" is then refused, not read as four numbers.
  const bool commas = text.find(',') != kNowhere;
  const auto parts = [&](char c) { return commas ? c == ',' : is_space(c) || c == ';'; };
  while (!text.empty() && items.size() <= kMaxItems) {
    const auto end =
        static_cast<std::size_t>(std::find_if(text.begin(), text.end(), parts) - text.begin());
    std::string_view item = trim(text.substr(0, end));
    if (item.ends_with(')') && take_call(item)) item.remove_suffix(1);
    items.push_back(item);
    text = trim(text.substr(std::min(end + 1, text.size())));
  }
  return true;
}

}  // namespace deltaemg::formats
