#include "formats/cells.hpp"

#include <algorithm>

#include "formats/quoting.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {

std::optional<bool> parse_boolean(std::string_view text, bool loosely) {
  if (text.size() > 5) return std::nullopt;
  const std::string word = lower(text);
  if (is_one_of(word, loosely ? "true t yes y 1" : "true")) return true;
  if (is_one_of(word, loosely ? "false f no n 0" : "false")) return false;
  return std::nullopt;
}

std::optional<std::vector<std::string>> parse_string_list(std::string_view text, bool loosely) {
  const bool square = text.starts_with('[') && text.ends_with(']');
  if (!square && !loosely) return std::nullopt;
  const bool enclosed = square || (text.starts_with('{') && text.ends_with('}'));
  if (enclosed) text = text.substr(1, text.size() - 2);
  const std::string_view marks = enclosed ? "," : ",;|";
  std::vector<std::string> items;
  while (!(text = trim(text)).empty()) {
    if (text[0] == '"' || (square && text[0] == '\'')) {
      if (!take_quoted(text, items.emplace_back())) return std::nullopt;
    } else {
      // NumPy parts its items by spaces alone.
      const std::string_view word = text.substr(0, text.find_first_of(", \n"));
      const bool null = enclosed && is_one_of(word, "null NULL None nan NaN <NA>");
      const std::string_view item = text.substr(0, text.find_first_of(marks));
      if (null && (!loosely || trim(item) == word || item.find('\'') != std::string_view::npos)) {
        text.remove_prefix(word.size());
      } else if (loosely) {
        items.emplace_back(trim(item));
        text.remove_prefix(item.size());
      } else {
        return std::nullopt;
      }
    }
    text = trim(text);
    if (text.substr(0, 1).find_first_of(marks) == 0) text.remove_prefix(1);
  }
  return items;
}

}  // namespace deltaemg::formats
