// Text and numbers as CSV and JSON hold them.
#pragma once

#include <array>
#include <charconv>
#include <cmath>
#include <concepts>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace deltaemg::formats {

/// A quoted cell that a spreadsheet shows as text, and that a terminal only shows.
std::string csv_text(std::string_view text);
std::string json_string(std::string_view text);
/// Takes a string in the quotes and escapes of JSON or Python off the front of `text`.
bool take_quoted(std::string_view& text, std::string& unquoted);

/// The fewest digits that read back as the same value.
template <std::floating_point Real>
std::string shortest(Real value) {
  std::array<char, 32> digits{};
  // Adding zero turns -0 into 0.
  return {digits.data(),
          std::to_chars(digits.data(), digits.data() + digits.size(), value + 0).ptr};
}

/// A value that is already written as JSON.
struct Json {
  std::string text;
};

/// An object on one line, with its keys in the order given.
class JsonObject {
 public:
  template <class Value>
  JsonObject& add(std::string_view key, const Value& value) {
    members_.append(members_.empty() ? "" : ",").append(spell(key)).append(":") += spell(value);
    return *this;
  }
  [[nodiscard]] std::string text() const { return "{" + members_ + "}"; }
  template <class Value>
  [[nodiscard]] static Json value(const Value& given) {
    return {spell(given)};
  }

 private:
  static std::string spell(const Json& json) { return json.text; }
  static std::string spell(std::string_view text) { return json_string(text); }
  static std::string spell(const JsonObject& object) { return object.text(); }
  /// JSON has no infinity, so that becomes null.
  static std::string spell(std::floating_point auto value) {
    return std::isfinite(value) ? shortest(value) : "null";
  }
  template <std::integral T>
  static std::string spell(T value) {
    if constexpr (std::same_as<T, bool>) return value ? "true" : "false";
    return std::to_string(value);
  }
  template <class T>
  static std::string spell(const std::optional<T>& value) {
    return value ? spell(*value) : "null";
  }
  template <class T>
  static std::string spell(const std::vector<T>& items) {
    std::string text = "[";
    for (const T& item : items) text.append(text.size() > 1 ? "," : "").append(spell(item));
    return text + "]";
  }

  std::string members_;
};

}  // namespace deltaemg::formats
