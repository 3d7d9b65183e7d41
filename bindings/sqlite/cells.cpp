#include "sqlite/cells.hpp"

#include <array>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <span>
#include <tuple>

#include "base/real_text.hpp"
#include "base/times.hpp"

namespace deltaemg::sql {
namespace {

std::string time_text(std::int64_t microseconds) {
  if (microseconds == INT64_MAX) return "infinity";
  if (microseconds <= -INT64_MAX) return "-infinity";
  const int fraction = static_cast<int>((microseconds % 1'000'000 + 1'000'000) % 1'000'000);
  const std::time_t seconds = microseconds / 1'000'000 - (microseconds % 1'000'000 < 0 ? 1 : 0);
  std::tm time{};
  ::gmtime_r(&seconds, &time);
  std::array<char, 96> text{};
  const int size = std::snprintf(text.data(), text.size(), "%04d-%02d-%02d %02d:%02d:%02d.%06d",
                                 time.tm_year + 1900, time.tm_mon + 1, time.tm_mday, time.tm_hour,
                                 time.tm_min, time.tm_sec, fraction);
  return {text.data(), static_cast<std::size_t>(fraction == 0 ? size - 7 : size)};
}

std::string_view text_in(const deltaemg_value& value) {
  return {static_cast<const char*>(value.data), value.size};
}

std::string json_of(std::span<const deltaemg_value> items) {
  std::string json = "[";
  for (const deltaemg_value& item : items) {
    json += json.size() > 1 ? ",\"" : "\"";
    for (const char byte : text_in(item)) {
      if (byte == '"' || byte == '\\') json += '\\';
      if (static_cast<unsigned char>(byte) >= ' ')
        json += byte;
      else
        json += {'\\', 'u', '0', '0', "01"[byte / 16], "0123456789abcdef"[byte % 16]};
    }
    json += '"';
  }
  return json + ']';
}

std::vector<float> numbers_in(std::string_view json) {
  const auto next_sign = [&] {
    json.remove_prefix(std::min(json.find_first_not_of(" \t\r\n"), json.size()));
    return json.empty() ? '\0' : json[0];
  };
  std::vector<float> numbers;
  for (char wanted = '['; next_sign() == wanted; wanted = ',') {
    json.remove_prefix(1);
    next_sign();
    double number = 0;
    const auto [stop, error] = real_from_chars(json.data(), json.data() + json.size(), number);
    if (error != std::errc()) break;
    numbers.push_back(static_cast<float>(number));
    json.remove_prefix(static_cast<std::size_t>(stop - json.data()));
    if (next_sign() == ']' && json.find_last_not_of(" \t\r\n") == 0) return numbers;
  }
  throw Refusal("the text after `vector MATCH` is not a JSON array of numbers");
}

}  // namespace

Value cell_of(const deltaemg_value& value) {
  switch (value.type) {
    case DELTAEMG_INTEGER:
    case DELTAEMG_BOOLEAN:
      return value.integer;
    case DELTAEMG_REAL:
      return std::isnan(value.real) ? Value() : value.real;
    case DELTAEMG_TIMESTAMP:
      return time_text(value.integer);
    case DELTAEMG_TEXT:
      return std::string(text_in(value));
    case DELTAEMG_LIST:
      return json_of({static_cast<const deltaemg_value*>(value.data), value.size});
    case DELTAEMG_FLOATS:
      if (value.size == 0) return {};
      return Blob{{static_cast<const char*>(value.data), value.size * sizeof(float)}};
    default:
      return {};
  }
}

std::vector<float> vector_of(const Value& query) {
  if (const auto* json = std::get_if<std::string>(&query)) return numbers_in(*json);
  const auto* blob = std::get_if<Blob>(&query);
  if (blob == nullptr || blob->bytes.empty() || blob->bytes.size() % sizeof(float) != 0)
    throw Refusal("`vector MATCH` needs a BLOB of float32 values, or a JSON array");
  std::vector<float> numbers(blob->bytes.size() / sizeof(float));
  memcpy(numbers.data(), blob->bytes.data(), blob->bytes.size());
  return numbers;
}

int compare_times(void*, int size, const void* text, int other_size, const void* other) noexcept {
  const auto rank_of = [](const void* start, int bytes) {
    const std::string_view spelt(static_cast<const char*>(start), static_cast<std::size_t>(bytes));
    const auto time = parse_time(spelt);
    return std::tuple(!time, time.value_or(0), time ? std::string_view() : spelt);
  };
  const auto first = rank_of(text, size);
  const auto second = rank_of(other, other_size);
  return first < second ? -1 : second < first ? 1 : 0;
}

}  // namespace deltaemg::sql
