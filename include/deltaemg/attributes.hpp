// Attributes: named columns of values, one for each row, which conditions can test.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace deltaemg {

inline constexpr std::size_t kMaxAttributes = 1024;

enum class ColumnType : std::uint8_t {
  integer,
  real,
  boolean,
  string,
  timestamp,  ///< Microseconds since 1970-01-01 00:00 UTC.
  strings,    ///< A list of strings.
};

[[nodiscard]] std::string_view to_string(ColumnType type) noexcept;

/// The double that has a float's own digits: 4.7 for 4.7F, where a cast gives 4.699999809265137.
/// Put floats into columns and conditions by this, so that `rating = 4.7` finds them.
[[nodiscard]] double real_by_digits(float value);

/// The one vector that suits the type has an entry for each row, and the others are empty.
struct Column {
  std::string name;
  ColumnType type = ColumnType::integer;
  std::vector<std::int64_t> integers{};  ///< Also Booleans, as 0 and 1, and timestamps.
  std::vector<double> reals{};
  std::vector<std::string> strings{};
  std::vector<std::vector<std::string>> lists{};
  /// Empty where no value is missing. The entry of a missing value means nothing.
  std::vector<bool> missing{};

  [[nodiscard]] std::size_t size() const noexcept {
    return integers.size() + reals.size() + strings.size() + lists.size();
  }
};

}  // namespace deltaemg
