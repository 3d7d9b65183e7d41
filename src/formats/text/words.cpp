// The text of GloVe, word2vec and fastText: a word, then numbers. The last two start with a line
// "rows dimension". Nothing is quoted, and a word may hold spaces, so a line is read from its end.
#include <algorithm>
#include <map>

#include "formats/binary/dense.hpp"
#include "formats/readers.hpp"
#include "formats/row_collector.hpp"
#include "formats/text/text_reader.hpp"

namespace deltaemg::formats {
namespace {

/// Only spaces and tabs: a no-break space is a word in some vocabularies.
std::string_view trim_blanks(std::string_view text) {
  while (!text.empty() && is_space(text.back())) text.remove_suffix(1);
  while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
  return text;
}

std::string_view take_last_item(std::string_view& line) {
  std::size_t start = line.size();
  while (start > 0 && !is_space(line[start - 1])) --start;
  const std::string_view item = line.substr(start);
  line = trim_blanks(line.substr(0, start));
  return item;
}

struct WordSample {
  std::optional<std::uint64_t> counted_rows;
  std::uint64_t dim = 0;
  std::size_t lines = 0;
  std::size_t words = 0;   ///< Lines that start with something other than a number.
  std::size_t quoted = 0;  ///< Those where it is quoted, as R writes row names.
  bool first_is_row = false;
};

WordSample sample_words(TextReader& text) {
  WordSample sample;
  std::map<std::size_t, std::size_t> lines_by_dim;
  text.mark();
  for (std::string_view line; !text.sampled_enough(sample.lines) && text.next_line(line);) {
    if ((line = trim(line)).empty()) continue;
    if (const auto counts = sample.lines++ == 0 ? parse_counts(line) : std::nullopt) {
      std::tie(sample.counted_rows, sample.dim) = *counts;
      continue;
    }
    const std::string_view word = line.substr(0, line.find_first_of(" \t"));
    sample.words +=
        parse_number(word) || parse_number(word, {.decimal = ','}) || is_missing(word) ? 0 : 1;
    sample.quoted += word.size() > 1 && word.starts_with('"') ? 1 : 0;
    std::size_t dim = 0;
    bool numbered = true;  // Whether the numbers count down as those of a header would.
    for (double after = -1; line.size() > word.size() && dim <= kMaxDim; ++dim) {
      const auto value = parse_number(take_last_item(line));
      if (!value) break;
      numbered &= dim == 0 || *value == after - 1;
      after = *value;
    }
    const bool header = numbered && (id_source_for(word) != IdSource::none ||
                                     label_rank(word) != std::string::npos);
    if (sample.lines == 1) sample.first_is_row = dim > 0 && !header && word != "#";
    ++lines_by_dim[dim];
  }
  text.rewind();
  // "3 1" above lines of two numbers is as likely a table's first row.
  if (!lines_by_dim.contains(sample.dim) || (sample.dim <= 1 && sample.words == 0))
    sample.counted_rows.reset();
  if (sample.counted_rows) return sample;
  const auto most =
      std::ranges::max_element(lines_by_dim, {}, [](auto pair) { return pair.second; });
  sample.dim = most == lines_by_dim.end() ? 0 : most->first;
  return sample;
}

}  // namespace

std::optional<std::pair<std::uint64_t, std::uint64_t>> parse_counts(std::string_view line) {
  line = trim_blanks(line);
  if (line.find_first_not_of("0123456789 \t") != std::string_view::npos) return std::nullopt;
  const auto dim = parse_integer(take_last_item(line));
  const auto rows = parse_integer(line);
  return rows && dim ? std::optional(std::pair(*rows, *dim)) : std::nullopt;
}

std::optional<VectorFile> read_words(TextReader& text, bool sure) {
  const Input& input = text.input();
  const WordSample sample = sample_words(text);
  const bool likely =
      sample.first_is_row && 2 * sample.words > sample.lines && sample.quoted < sample.lines;
  if (!sure && !sample.counted_rows && !likely) return std::nullopt;
  std::string_view line;
  while (sample.counted_rows && trim(line).empty()) text.next_line(line);
  if (sample.dim == 0 && sample.lines > 0) input.fail({"the lines are not a word, then numbers"});

  RowCollector rows(input);
  text.before_waiting([&] { rows.flush(); });
  std::vector<std::string_view> items(sample.dim);
  while (rows.wants_more() && text.next_line(line)) {
    if (trim(line).empty()) continue;
    const std::size_t number = text.line_number();
    // A word that is itself a space leaves the line starting with one.
    const bool blank_word = is_space(line.front());
    line = trim_blanks(line);
    for (std::size_t i = items.size(); i-- > 0;) {
      items[i] = take_last_item(line);
      if (line.empty() && (i > 0 || !blank_word)) {
        input.fail_at(number, {"a word and ", items.size() - i - 1,
                               " values, but other lines have ", sample.dim});
      }
    }
    // "route 66" is a word, but "route 0.66" is a word and a value too many.
    std::string_view front = line;
    const std::string_view last = take_last_item(front);
    const auto is_whole = [](std::string_view item) {
      return std::all_of(item.begin(), item.end(), is_digit);
    };
    if (!front.empty() && parse_number(last) &&
        (!is_whole(last) || std::any_of(items.begin(), items.end(), is_whole))) {
      input.fail_at(number, {"more than the ", sample.dim, " values that other lines have"});
    }
    rows.add_vector(number, items);
    if (!input.options().label_column) rows.add_label(number, line);
  }

  if (sample.counted_rows && rows.rows() > *sample.counted_rows) {
    input.fail({"the first line counts ", *sample.counted_rows,
                " rows, but there are more; to pass over it, pass ",
                input.option("skip_lines", "1")});
  }
  if (sample.counted_rows && rows.wants_more() && rows.rows() < *sample.counted_rows) {
    fail_cut(input, *sample.counted_rows, rows.rows());
  }
  return rows.finish();
}

}  // namespace deltaemg::formats
