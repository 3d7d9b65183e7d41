#include "rows/values.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "base/real_text.hpp"

namespace deltaemg {

std::partial_ordering compare_numbers(std::int64_t integer, double real) {
  const auto rounded = static_cast<double>(integer);
  if (rounded != real) return rounded <=> real;
  return real >= 0x1p63 ? std::partial_ordering::less : integer <=> static_cast<std::int64_t>(real);
}

std::optional<std::int64_t> as_integer(double real) {
  if (!(real >= -0x1p63 && real < 0x1p63) || std::floor(real) != real) return std::nullopt;
  return static_cast<std::int64_t>(real);
}

double real_by_digits(float value) {
  if (!std::isfinite(value)) return value;
  // Most floats have few decimal places. The product is exact, and the quotient correctly rounded.
  for (double scale = 1; std::abs(value) < 0x1p24F && scale <= 1e12; scale *= 10) {
    const double real = std::rint(value * scale) / scale;
    if (static_cast<float>(real) == value) return real;
  }
  std::array<char, 24> text{};
  const char* end =
      std::to_chars(text.data(), text.data() + text.size(), value, std::chars_format::scientific)
          .ptr;
  double real = 0;
  real_from_chars(text.data(), end, real);
  return real;
}

std::string_view to_string(ColumnType type) noexcept {
  constexpr std::array<std::string_view, 6> kNames{"integer", "real",      "boolean",
                                                   "string",  "timestamp", "strings"};
  return type <= ColumnType::strings ? kNames[static_cast<std::size_t>(type)] : "unknown";
}

ColumnType family_of(ColumnType type) {
  return type == ColumnType::real || type == ColumnType::boolean ? ColumnType::integer : type;
}

ColumnType type_of(const AttributeValue& value) {
  constexpr std::array kTypes{ColumnType::integer, ColumnType::integer,   ColumnType::real,
                              ColumnType::string,  ColumnType::timestamp, ColumnType::strings};
  return kTypes[value.index()];
}

std::partial_ordering order_of(const AttributeValue& a, const AttributeValue& b) {
  const auto* integer = std::get_if<std::int64_t>(&a);
  const auto* real = std::get_if<double>(&a);
  if (a.index() != b.index()) {
    return integer != nullptr ? compare_numbers(*integer, std::get<double>(b))
                              : 0 <=> compare_numbers(std::get<std::int64_t>(b), *real);
  }
  if (integer != nullptr) return *integer <=> std::get<std::int64_t>(b);
  if (real != nullptr) return *real <=> std::get<double>(b);
  if (const auto* text = std::get_if<std::string>(&a))
    return text->compare(std::get<std::string>(b)) <=> 0;
  if (const auto* time = std::get_if<Timestamp>(&a))
    return time->microseconds <=> std::get<Timestamp>(b).microseconds;
  const auto& mine = std::get<std::vector<std::string>>(a);
  const auto& theirs = std::get<std::vector<std::string>>(b);
  if (mine == theirs) return std::partial_ordering::equivalent;
  return mine < theirs ? std::partial_ordering::less : std::partial_ordering::greater;
}

std::size_t values_of_its_type(const Column& column) {
  if (column.type == ColumnType::real) return column.reals.size();
  if (column.type == ColumnType::string) return column.strings.size();
  return column.type == ColumnType::strings ? column.lists.size() : column.integers.size();
}

void append(Column& column, AttributeValue value) {
  column.missing.push_back(value.index() == 0);
  if (const auto* time = std::get_if<Timestamp>(&value)) value = std::int64_t{time->microseconds};
  const auto* integer = std::get_if<std::int64_t>(&value);
  if (integer != nullptr && column.type == ColumnType::real) value = static_cast<double>(*integer);
  const auto put = [&]<class T>(std::vector<T>& values) {
    T* held = std::get_if<T>(&value);
    values.push_back(held != nullptr ? std::move(*held) : T());
  };
  if (column.type == ColumnType::strings) return put(column.lists);
  if (column.type == ColumnType::string) return put(column.strings);
  column.type == ColumnType::real ? put(column.reals) : put(column.integers);
}

std::string_view plural_of(ColumnType type) {
  constexpr std::array<std::string_view, 6> kNames{"integers", "floats",     "Booleans",
                                                   "strings",  "timestamps", "lists of strings"};
  return kNames[static_cast<std::size_t>(type)];
}

std::string in_quotes(std::string_view text) {
  constexpr std::size_t kLongest = 48;
  std::size_t shown = std::min(text.size(), kLongest);
  while (shown > 0 && shown < text.size() && (text[shown] & 0xC0) == 0x80) --shown;
  std::string quoted = "\"";
  for (std::size_t i = 0; i < shown; ++i) {
    const auto byte = static_cast<unsigned char>(text[i]);
    // UTF-8 has a second set of control characters, which terminals obey too.
    const bool is_high_control = byte == 0xC2 && i + 1 < shown && (text[i + 1] & 0xE0) == 0x80;
    if (byte >= ' ' && byte != 0x7F && !is_high_control) {
      quoted += text[i];
      continue;
    }
    constexpr std::string_view kDigits = "0123456789abcdef";
    const auto code = static_cast<unsigned char>(text[is_high_control ? ++i : i]);
    quoted += {'\\', 'x', kDigits[code / 16], kDigits[code % 16]};
  }
  return quoted + (shown < text.size() ? "...\"" : "\"");
}

bool equal_ignoring_case(std::string_view a, std::string_view b) {
  const auto lower = [](char c) { return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c; };
  return std::ranges::equal(a, b, {}, lower, lower);
}

}  // namespace deltaemg
