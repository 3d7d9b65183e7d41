#include "formats/text/json_scanner.hpp"

#include <algorithm>

#include "formats/quoting.hpp"
#include "formats/roles.hpp"

namespace deltaemg::formats {
namespace {

void skip_spaces(std::string_view& text) {
  while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
}

bool take_mark(std::string_view& text, char mark) {
  skip_spaces(text);
  if (!text.starts_with(mark)) return false;
  text.remove_prefix(1);
  skip_spaces(text);
  return true;
}

/// A string, a number or another bare word. Empty where there is none.
std::string_view take_scalar(std::string_view& text) {
  const std::string_view start = text;
  std::size_t end = 0;
  if (text.starts_with('"')) {
    for (++end; end < text.size() && text[end] != '"' && text[end] != '\n'; ++end) {
      if (text[end] == '\\') ++end;
    }
    text.remove_prefix(std::min(end, text.size()));
    if (!text.starts_with('"')) return {};
    text.remove_prefix(1);
    return start.substr(0, end + 1);
  }
  const auto ends_word = [](char c) {
    return c == ',' || c == ']' || c == '}' || c == '"' || c == '[' || c == '{' || is_space(c);
  };
  while (end < text.size() && !ends_word(text[end])) ++end;
  text.remove_prefix(end);
  return start.substr(0, end);
}

// NOLINTNEXTLINE(misc-no-recursion): kMaxJsonDepth bounds it.
const char* take_value(std::string_view& text, JsonParts* parts, std::size_t depth) {
  const bool object = text.starts_with('{');
  if (!object && !text.starts_with('[')) {
    const char* wanted = text.starts_with('"') ? "a closing quote" : "a value";
    return take_scalar(text).empty() ? wanted : nullptr;
  }
  static_assert(kMaxJsonDepth == 64 && kMaxDim == 65536);
  if (depth == kMaxJsonDepth) return "no nesting past the limit of 64";
  const char close = object ? '}' : ']';
  take_mark(text, text.front());
  for (bool more = !text.starts_with(close); more; more = take_mark(text, ',')) {
    if (object) {
      std::string_view key = text.starts_with('"') ? take_scalar(text) : "";
      if (key.empty()) return "a key in quotes";
      if (!take_mark(text, ':')) return "':'";
      if (parts != nullptr && parts->keys.size() == kMaxDim) return "at most 65536 keys";
      if (parts != nullptr && !take_quoted(key, parts->keys.emplace_back())) {
        parts->keys.pop_back();
        return "a key with valid escapes";
      }
    }
    const std::string_view start = text;
    const char* wanted = take_value(text, nullptr, depth + 1);
    if (parts != nullptr && parts->values.size() <= kMaxItems) {
      parts->values.push_back(start.substr(0, start.size() - text.size()));
    }
    if (wanted != nullptr) return wanted;
  }
  if (!text.starts_with(close)) return object ? "',' or '}'" : "',' or ']'";
  text.remove_prefix(1);
  return nullptr;
}

bool opens_array_of_rows(std::string_view text) {
  return take_mark(text, '[') && (text.starts_with('[') || text.starts_with('{'));
}

bool is_array_of_numbers(std::string_view value) {
  return value.starts_with('[') && !opens_array_of_rows(value) && starts_vector(value);
}

bool has_own_vector(const JsonParts& object) {
  for (std::size_t i = 0; i < object.keys.size(); ++i) {
    const std::string_view value = object.values[i];
    const bool quoted = trim(value.substr(value.starts_with('[') ? 1 : 0)).starts_with('"');
    if (is_array_of_numbers(value) || (quoted && is_vector_name(object.keys[i]))) return true;
  }
  return false;
}

/// An object that has a vector of its own is a row, whatever else it holds.
std::optional<std::string> find_wrapper_key(TextReader& text) {
  constexpr std::size_t kLookAhead = std::size_t{2} << 20;
  JsonParts object;
  for (;;) {  // A pipe may pause within the object.
    std::string_view rest = text.glance(kLookAhead).substr(0, kLookAhead);
    const std::size_t seen = rest.size();
    const bool is_cut = take_json(rest, object) != nullptr && rest.empty() && seen < kLookAhead;
    if (!is_cut || text.ahead(seen + 1).size() == seen) break;
  }
  const std::string chosen = text.input().options().columns.value_or("");
  const auto holds_chosen = [&](const std::string& key) { return chosen.starts_with(key + "."); };
  if (has_own_vector(object) || std::ranges::any_of(object.keys, holds_chosen)) return std::nullopt;
  for (std::size_t i = 0; i < object.keys.size(); ++i) {
    if (!opens_array_of_rows(object.values[i])) continue;
    const auto rows = json_parts(object.values[i]).values;
    const auto is_row = [&](std::string_view row) {
      return has_own_vector(json_parts(row)) || (rows.size() > 1 && is_array_of_numbers(row));
    };
    if (std::ranges::any_of(rows, is_row)) return object.keys[i];
    if (is_vector_name(object.keys[i])) break;  // One vector in "[[ ]]".
  }
  return std::nullopt;
}

}  // namespace

const char* take_json(std::string_view& text, JsonParts& parts) {
  parts.keys.clear();
  parts.values.clear();
  return take_value(text, &parts, 0);
}

JsonParts json_parts(std::string_view value) {
  JsonParts parts;
  take_json(value, parts);
  return parts;
}

void JsonScanner::fail_expecting(std::string_view wanted, std::string_view found) const {
  found = trim(found);
  text_.input().fail_at(line_,
                        {"this is not JSON: expected ", wanted, " at ",
                         found.empty() ? "the end" : excerpt(found.substr(0, found.find('\n')))});
}

char JsonScanner::peek() {
  for (;; text_.skip(1)) {
    const std::string_view rest = text_.glance(4096);
    line_ = next_line_;
    if (rest.empty() || rest == "\x1a") return 0;
    if (rest.substr(0, 2).find('\0') != std::string_view::npos) text_.fail_nul(line_);
    if (rest.starts_with(kUtf8Mark)) {  // Joined files.
      text_.skip(2);
    } else if (!is_space(rest[0])) {
      return rest[0];
    }
    if (rest[0] == '\n' || (rest[0] == '\r' && !rest.starts_with("\r\n"))) ++next_line_;
  }
}

bool JsonScanner::accept(char mark) {
  if (peek() != mark) return false;
  text_.skip(1);
  return true;
}

void JsonScanner::expect(char mark, std::string_view wanted) {
  if (!accept(mark)) fail_expecting(wanted, text_.ahead(0));
}

std::string_view JsonScanner::take(JsonParts& parts) {
  peek();
  for (std::size_t ahead = 2 * last_size_ + 1;; ahead = 2 * last_size_ + 1) {
    const std::string_view text = text_.glance(ahead);
    std::string_view rest = text;
    const char* wanted = take_json(rest, parts);
    last_size_ = text.size() - rest.size();
    if (last_size_ > kMaxLineBytes) {
      text_.input().fail_at(line_, {"the row is longer than the limit of ", kMaxLineBytes >> 20,
                                    " MiB, or a bracket or quote is not closed"});
    }
    if (rest.empty() && text_.ahead(text.size() + 1).size() > text.size()) continue;  // It goes on.
    if (wanted != nullptr) fail_expecting(wanted, rest);
    const std::string_view value = text.substr(0, last_size_);
    for (std::size_t at = 0; (at = value.find('\n', at) + 1) != 0;) ++next_line_;
    text_.skip(last_size_);
    return value;
  }
}

void JsonScanner::pass_members(bool at_start) {
  JsonParts unused;
  for (bool first = at_start; !accept('}'); first = false) {
    if (!first) expect(',', "',' or '}'");
    const bool rows = text_of(take(unused)) == *wrapper_key_;
    expect(':', "':'");
    if (!rows) {
      take(unused);
      continue;
    }
    expect('[', "an array of rows");
    at_start = false;
    in_array_ = !accept(']');
    if (in_array_) return;
  }
  if (at_start) text_.input().fail_at(line_, {"the key ", excerpt(*wrapper_key_), " is missing"});
}

std::optional<std::string_view> JsonScanner::next_row(JsonParts& parts) {
  if (in_array_ && !accept(',')) {
    expect(']', "',' or ']'");
    in_array_ = false;
    if (wrapper_key_) pass_members(false);
  }
  if (line_ == 0 && peek() == '{' && text_.input().purpose() == Purpose::vectors) {
    wrapper_key_ = find_wrapper_key(text_);
  }
  while (!in_array_ && wrapper_key_ && peek() != 0) {
    expect('{', "'{'");
    pass_members(true);
  }
  if (!in_array_ && peek() == 0) return std::nullopt;
  // What follows a bracket tells a row from an array of rows, and a pipe may pause there.
  while (!in_array_ && text_.ahead(0).size() < 4096 && trim(text_.ahead(0)) == "[") {
    if (const std::size_t seen = text_.ahead(0).size(); text_.ahead(seen + 1).size() == seen) break;
  }
  if (!in_array_ && opens_array_of_rows(text_.ahead(0))) in_array_ = accept('[');
  return take(parts);
}

std::string JsonScanner::text_of(std::string_view value) const {
  if (!value.starts_with('"')) return value == "null" ? "" : std::string(value);
  std::string text;
  if (std::string_view rest = value; !take_quoted(rest, text)) fail_expecting("an escape", value);
  return text;
}

}  // namespace deltaemg::formats
