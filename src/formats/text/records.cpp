#include "formats/text/records.hpp"

#include <algorithm>
#include <map>

#include "formats/numbers.hpp"

namespace deltaemg::formats {
namespace {

/// The digits that lie in cells which are numbers or vectors.
std::size_t digits_read(const std::vector<std::string_view>& cells) {
  std::size_t digits = 0;
  for (const std::string_view cell : cells) {
    if (parse_number(cell) || parse_number(cell, {.decimal = ','}) || is_vector(cell)) {
      digits += static_cast<std::size_t>(std::count_if(cell.begin(), cell.end(), is_digit));
    }
  }
  return digits;
}

/// Whether the cell is one vector in brackets, with nothing after it.
bool is_lone_vector(std::string_view cell) {
  const std::size_t close = starts_vector(cell) ? cell.find_first_of("]}") : cell.size();
  return close < cell.size() && cell.find_first_not_of("]})", close) == std::string_view::npos;
}

/// Counts only rows of one width, which a wrong delimiter seldom gives. Also tells whether there
/// was just one width.
std::pair<std::size_t, bool> delimiter_score(TextReader& text, char delimiter) {
  std::map<std::size_t, std::size_t> digits_by_width;
  std::size_t score = 0;
  text.mark();
  try {
    Records records(text, delimiter);
    for (std::size_t count = 0; !text.sampled_enough(8 * count) && records.next();) {
      // Without vectors there may be no digits, so a row counts for itself.
      const std::size_t digits = text.input().skips_vectors() ? 1 : digits_read(records.cells());
      count += digits > 0 ? 1 : 0;
      // NumPy wraps a long array, and blanks would seem to part the cells of its lines.
      const std::size_t width = records.cells().size();
      if (width > 1 || is_lone_vector(records.cells()[0]))
        score = std::max(score, digits_by_width[width] += digits);
    }
  } catch (const FormatError&) {
    // Quotes may not pair under a wrong delimiter. Under the right one, the reader meets it again.
    if (text.input().failed()) throw;
  }
  text.rewind();
  return {score, digits_by_width.size() == 1};
}

/// Passes over blank lines, and Excel's "sep=;". Returns its delimiter, or 0.
char take_declared_delimiter(TextReader& text) {
  for (std::string_view line; text.mark(), text.next_line(line);) {
    if (line.size() == 5 && lower(line).starts_with("sep=")) return line[4];
    if (!trim(line).empty()) break;
  }
  text.rewind();
  return 0;
}

}  // namespace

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
  if (cell >= spans_.size() || !spans_[cell].quoted) return std::string((*this)[cell]);
  const Span& span = spans_[cell];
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

bool Records::blank() const { return std::ranges::all_of(cells_, std::ranges::empty); }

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

char choose_delimiter(TextReader& text) {
  const char declared = take_declared_delimiter(text);
  const ReadOptions& options = text.input().options();
  if (const auto& given = options.delimiter) {
    return *given == "tab" || *given == "\\t" ? '\t' : *given == "space" ? kBlanks : given->front();
  }
  if (declared != 0) return declared;

  // For one column, any delimiter that the text lacks will do.
  char best = text.input().extension() == "csv" && options.decimal != "," ? ',' : '\t';
  std::size_t best_score = 0;
  bool best_even = false;
  for (const char delimiter : {'\t', ';', '|', ',', kBlanks}) {
    if (delimiter == ',' && options.decimal == ",") continue;
    const auto [score, even] = delimiter_score(text, delimiter);
    // Blanks split at tabs too, and gain by the digits of a label such as "item 5".
    if (delimiter == kBlanks && best == '\t' && best_even && !even && 2 * best_score > score) break;
    if (score > best_score)
      std::tie(best, best_score, best_even) = std::tuple(delimiter, score, even);
  }
  return best;
}

}  // namespace deltaemg::formats
