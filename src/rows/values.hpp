// The rules of each type of attribute: its values as numbers that sort as they do, which types can
// be compared and how, and their words in messages.
#pragma once

#include <bit>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "deltaemg/attributes.hpp"
#include "deltaemg/condition.hpp"

namespace deltaemg {

inline constexpr std::uint64_t kSignBit = std::uint64_t{1} << 63;

inline std::uint64_t encode_integer(std::int64_t value) {
  return static_cast<std::uint64_t>(value) ^ kSignBit;
}
inline std::int64_t decode_integer(std::uint64_t code) {
  return static_cast<std::int64_t>(code ^ kSignBit);
}
inline std::uint64_t encode_real(double value) {
  const auto bits = std::bit_cast<std::uint64_t>(value == 0 ? 0.0 : value);
  return (bits & kSignBit) != 0 ? ~bits : bits | kSignBit;
}
inline double decode_real(std::uint64_t code) {
  return std::bit_cast<double>((code & kSignBit) != 0 ? code ^ kSignBit : ~code);
}

/// Exact, as a conversion of either to the other's type would not be.
std::partial_ordering compare_numbers(std::int64_t integer, double real);
std::optional<std::int64_t> as_integer(double real);

ColumnType type_of(const AttributeValue& value);
/// Values can be compared where these are equal.
ColumnType family_of(ColumnType type);
/// Of two values of one family.
std::partial_ordering order_of(const AttributeValue& a, const AttributeValue& b);
/// How many lie in the vector that suits the column's type.
std::size_t values_of_its_type(const Column& column);

/// A value of the column's type or a missing one; to floats, also an integer.
void append(Column& column, AttributeValue value);

/// Such as "integers".
std::string_view plural_of(ColumnType type);
/// A user's text for a message: in quotes, cut short, and with no control characters.
std::string in_quotes(std::string_view text);
bool equal_ignoring_case(std::string_view a, std::string_view b);

}  // namespace deltaemg
