#include "formats/records.hpp"

#include <algorithm>

#include "formats/numbers.hpp"

namespace deltaemg::formats {

bool Records::is_padding(std::size_t at) const {
  return at < record_.size() && (record_[at] == ' ' || (record_[at] == '\t' && delimiter_ != '\t'));
}

std::size_t Records::skip_padding(std::size_t at) const {
  while (is_padding(at)) ++at;
  return at;
}

bool Records::ends_cell(std::size_t at) const {
  if (delimiter_ == kBlanks) return at == record_.size() || is_padding(at);
  at = skip_padding(at);
  return at == record_.size() || record_[at] == delimiter_;
}

void Records::join_next_line() {
  if (joined_.empty()) joined_ = record_;
  std::string_view line;
  if (!text_.next_line(line) || joined_.size() + line.size() > kMaxLineBytes) {
    text_.input().fail_at(first_line_, {"a quote is not closed, by the end of the file or within ",
                                        kMaxLineBytes >> 20, " MiB"});
  }
  record_ = joined_.append("\n").append(line);
}

// A quote that does not close where a cell ends is part of the text, as in a raw list of words.
bool Records::take_quoted(std::size_t& at) {
  const std::size_t lines_before = text_.line_number();
  const std::string_view marks = delimiter_ == kBlanks ? "\"\\" : "\"";
  for (std::size_t from = at + 1;;) {
    const std::size_t mark =
        marks.size() == 1 ? record_.find('"', from) : record_.find_first_of(marks, from);
    const bool one_line = text_.line_number() == lines_before;
    if (mark == std::string_view::npos) {
      const bool raw = delimiter_ == kBlanks ||
                       (delimiter_ == '\t' && record_.find('\t', at) != std::string_view::npos);
      if (one_line && raw) return false;
      from = record_.size();
      join_next_line();
    } else if (record_[mark] == '\\' || record_.substr(mark, 2) == "\"\"") {
      from = mark + 2;
    } else if (ends_cell(mark + 1)) {
      spans_.push_back({at + 1, mark, true});
      at = skip_padding(mark + 1);
      return true;
    } else if (one_line) {
      return false;
    } else {
      text_.input().fail_at(first_line_, {"a quote is not closed where a cell ends"});
    }
  }
}

bool Records::take_bracketed(std::size_t& at) {
  if (!brackets_close_ || !starts_vector(record_.substr(at, 64))) return false;
  const std::string_view closer = record_[at] == '[' ? "]" : "}";
  const std::size_t close = record_.find_first_not_of(closer, record_.find(closer, at));
  const std::size_t end = std::min(close, record_.size());
  // After one failure, no more searches in this line: they would take quadratic time.
  brackets_close_ = record_[end - 1] == closer[0] && ends_cell(end);
  if (!brackets_close_) return false;
  spans_.push_back({at, end, false});
  at = skip_padding(end);
  return true;
}

void Records::take_plain(std::size_t& at) {
  std::size_t end = at;
  if (delimiter_ == kBlanks) {
    while (end < record_.size() && !is_padding(end)) ++end;
  } else {
    end = std::min(record_.find(delimiter_, at), record_.size());
  }
  spans_.push_back({at, end, false});
  at = skip_padding(end);
}

bool Records::next() {
  if (!text_.next_line(record_)) return false;
  first_line_ = text_.line_number();
  joined_.clear();
  spans_.clear();
  brackets_close_ = true;
  for (std::size_t at = 0;; at += delimiter_ == kBlanks ? 0 : 1) {
    at = skip_padding(at);
    const char first = at < record_.size() ? record_[at] : '\0';
    const bool taken =
        first == '"' ? take_quoted(at) : (first == '[' || first == '{') && take_bracketed(at);
    if (!taken) take_plain(at);
    if (at == record_.size()) break;
    // A row may have other cells than its values.
    if (const std::size_t most = text_.input().max_text_dim(); spans_.size() > most + kMaxDim) {
      text_.input().fail_at(first_line_, {"more values than the limit of ", most});
    }
  }
  cells_.resize(spans_.size());
  for (std::size_t i = 0; i < spans_.size(); ++i) {
    cells_[i] = trim(record_.substr(spans_[i].start, spans_[i].end - spans_[i].start));
  }
  return true;
}

std::string Records::unescaped(std::size_t cell) const {
  const Span& span = spans_[cell];
  if (!span.quoted) return std::string(cells_[cell]);
  const std::string_view raw = record_.substr(span.start, span.end - span.start);
  std::string text;
  for (std::size_t i = 0; i < raw.size(); ++i) {
    const std::string_view pair = raw.substr(i, 2);
    if (pair == "\"\"" || (delimiter_ == kBlanks && pair == "\\\"")) ++i;
    text += raw[i];
  }
  return text;
}

bool Records::is_marked_as_text(std::size_t cell) const {
  return cell < spans_.size() && spans_[cell].quoted && !std::ranges::all_of(spans_, &Span::quoted);
}

bool Records::blank() const {
  return std::all_of(cells_.begin(), cells_.end(),
                     [](std::string_view cell) { return cell.empty(); });
}

bool Records::decoration() const {
  const std::string_view text = trim(record_);
  if (text.starts_with("```")) return cells_.size() == 1;
  if (text.starts_with('(') && (text.ends_with(" rows)") || text.ends_with(" row)"))) {
    return parse_integer(text.substr(1, text.rfind(' ') - 1)).has_value();
  }
  return text.find_first_not_of("-+|: ") == std::string_view::npos &&
         text.find("--") != std::string_view::npos;
}

bool Records::hashed() const {
  return !spans_[0].quoted && cells_[0].starts_with('#') && !is_missing(cells_[0]);
}

}  // namespace deltaemg::formats
