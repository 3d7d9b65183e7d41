// Which delimiter a table has.
#include <algorithm>
#include <map>

#include "formats/numbers.hpp"
#include "formats/records.hpp"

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
  const std::size_t close = cell.find_first_of("]}");
  return starts_vector(cell) && close != std::string_view::npos &&
         cell.find_first_not_of("]})", close) == std::string_view::npos;
}

/// Counts only rows of one width, which a wrong delimiter seldom gives.
std::size_t delimiter_score(TextReader& text, char delimiter) {
  std::map<std::size_t, std::size_t> digits_by_width;
  text.mark();
  try {
    Records records(text, delimiter);
    for (std::size_t count = 0; !text.sampled_enough(8 * count) && records.next();) {
      // Without vectors there may be no digits, so a row counts for itself.
      const std::size_t digits = text.input().skips_vectors() ? 1 : digits_read(records.cells());
      count += digits > 0 ? 1 : 0;
      // NumPy wraps a long array, and blanks would seem to part the cells of its lines.
      const std::size_t width = records.cells().size();
      if (width > 1 || is_lone_vector(records.cells()[0])) digits_by_width[width] += digits;
    }
  } catch (const FormatError&) {
    // Quotes may not pair under a wrong delimiter. Under the right one, the reader meets it again.
    if (text.input().failed()) throw;
  }
  text.rewind();
  std::size_t score = 0;
  for (const auto& [width, digits] : digits_by_width) score = std::max(score, digits);
  return score;
}

/// Passes over blank lines, and Excel's "sep=;". Returns its delimiter, or 0.
char take_declared_delimiter(TextReader& text) {
  std::string_view line;
  do {
    text.mark();
    if (!text.next_line(line)) line = "end";
    if (line.size() == 5 && lower(line).starts_with("sep=")) {
      text.unmark();
      return line[4];
    }
    trim(line).empty() ? text.unmark() : text.rewind();
  } while (trim(line).empty());
  return 0;
}

}  // namespace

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
  for (const char delimiter : {'\t', ';', '|', ',', kBlanks}) {
    if (delimiter == ',' && options.decimal == ",") continue;
    const std::size_t score = delimiter_score(text, delimiter);
    if (score > best_score) std::tie(best, best_score) = std::pair(delimiter, score);
  }
  return best;
}

}  // namespace deltaemg::formats
