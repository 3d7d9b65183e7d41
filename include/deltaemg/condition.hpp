// Conditions on rows' attributes, as `where` takes them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace deltaemg {

inline constexpr std::size_t kMaxConditionBytes = std::size_t{1} << 20;
/// Parentheses and NOT, one inside another.
inline constexpr std::size_t kMaxConditionDepth = 64;
/// A list after IN counts as one, however long.
inline constexpr std::size_t kMaxComparisons = 1024;

struct Timestamp {
  std::int64_t microseconds;  ///< Since 1970-01-01 00:00 UTC.
  friend bool operator==(Timestamp, Timestamp) = default;
};

/// What an attribute is compared with. The first stands for a missing value.
using AttributeValue = std::variant<std::monostate, std::int64_t, double, std::string, Timestamp,
                                    std::vector<std::string>>;

enum class Relation : std::uint8_t { equal, unequal, less, at_most, greater, at_least };

struct Expression;

/// It is cheap to copy, and may serve many threads and indexes at once.
class Condition {
 public:
  /// No condition at all.
  Condition() = default;

  /// SQL, such as "year >= 2020 AND lang IN ('en', 'de')". The call that uses a wrong one throws
  /// InvalidArgument, since only an index can say which columns there are.
  // NOLINTBEGIN(google-explicit-constructor): so that the option reads as it does in Python.
  Condition(std::string_view text);
  Condition(const std::string& text) : Condition(std::string_view(text)) {}
  Condition(const char* text) : Condition(std::string_view(text != nullptr ? text : "")) {}
  // NOLINTEND(google-explicit-constructor)

  /// These three never read a name or a value as SQL, so they are safe for a user's input. Values
  /// compare as in SQL: a string stands for a time in a column of timestamps, a Boolean is 0 or 1,
  /// and the call that uses a value of another type throws InvalidArgument. But they are true or
  /// false, never unknown: a missing value, or NaN, equals only a missing one, and is neither less
  /// nor greater than any. A list in a column equals each of its strings, and an equal list.
  [[nodiscard]] static Condition compare(std::string column, Relation comparison,
                                         AttributeValue value);
  [[nodiscard]] static Condition one_of(std::string column, std::vector<AttributeValue> values);
  [[nodiscard]] static Condition contains(std::string column, AttributeValue item);

  [[nodiscard]] static Condition all(std::span<const Condition> parts);
  [[nodiscard]] static Condition any(std::span<const Condition> parts);
  [[nodiscard]] static Condition negation(const Condition& part);

  explicit operator bool() const noexcept { return expression_ != nullptr; }
  /// For the library's own use.
  [[nodiscard]] const std::shared_ptr<const Expression>& expression() const noexcept {
    return expression_;
  }

 private:
  explicit Condition(Expression expression);

  std::shared_ptr<const Expression> expression_;
};

}  // namespace deltaemg
