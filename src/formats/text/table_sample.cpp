#include "formats/text/layout.hpp"

#include <algorithm>
#include <iterator>
#include <map>
#include <span>
#include <utility>

#include "formats/text/records.hpp"

namespace deltaemg::formats {
namespace {

bool is_numeric(std::string_view cell) {
  return parse_number(cell) || parse_number(cell, {.decimal = ','}) || is_number_like(cell);
}

Content content_of(std::string_view cell) {
  if (is_missing(cell)) return Content::nothing;
  if (is_vector(cell)) return Content::vectors;
  if (cell == "...") return Content::numbers;  // It stands for those that pandas did not print.
  return is_numeric(cell) ? Content::numbers : Content::text;
}

std::size_t count_content(const SampledRow& row, Content content) {
  return static_cast<std::size_t>(std::ranges::count(row.cells, content, content_of));
}

class Sampler {
 public:
  Sampler(TextReader& text, char delimiter)
      : input_(text.input()), options_(input_.options()), delimiter_(delimiter) {
    read_rows(text);
  }

  TableSample run() && {
    if (rows_.empty()) return {};
    find_width();
    // Judged without the first row, which may be a header.
    std::size_t first = 0;
    while (rows_[first].cells.size() != width_) ++first;
    judge_columns(std::span(rows_).subspan(std::min(first + 1, rows_.size() - 1)));
    split_off_top();
    if (sample_.rows.empty()) return {};
    judge_columns(sample_.rows);
    sample_.has_header = !header_.empty();
    for (std::size_t at = 0; at < header_.size(); ++at) sample_.columns[at].name = header_[at];
    choose_decimal();
    return std::move(sample_);
  }

 private:
  void read_rows(TextReader& text) {
    std::vector<SampledRow> hashed;
    text.mark();
    Records records(text, delimiter_);
    while (!text.sampled_enough(rows_.size() + hashed.size()) && records.next()) {
      if (records.blank() || records.decoration()) continue;
      SampledRow row{.line = records.line(), .cells = {}};
      for (std::size_t i = 0; i < records.cells().size(); ++i) {
        row.cells.emplace_back(trim(records.unescaped(i)));
      }
      (records.hashed() ? hashed : rows_).push_back(std::move(row));
    }
    const bool ended = !text.sampled_enough(rows_.size() + hashed.size());
    text.rewind();
    if (rows_.empty() && !ended && hashed.empty()) {
      input_.fail({"there is no data in the first ", kMaxLineBytes >> 20, " MiB"});
    }
    const auto has_data = [](const SampledRow& row) {
      return count_content(row, Content::text) == 1 && row.cells.size() > 1;
    };
    if (rows_.empty() && std::any_of(hashed.begin(), hashed.end(), has_data)) {
      rows_ = std::move(hashed);  // Every label starts with "#".
    } else if (!rows_.empty()) {
      for (SampledRow& row : hashed) {
        if (row.line < rows_.front().line) comments_.push_back(std::move(row));
      }
    }
  }

  /// The most common width of the rows that hold numbers; in a tie, the widest.
  void find_width() {
    std::map<std::size_t, std::size_t> weights;
    for (const SampledRow& row : rows_) {
      const bool data =
          count_content(row, Content::numbers) + count_content(row, Content::vectors) > 0;
      weights[row.cells.size()] += data ? 1000 : 1;
    }
    for (const auto& [width, weight] : weights) {
      if (width_ == 0 || weight >= weights[width_]) width_ = width;
    }
  }

  void judge_columns(std::span<const SampledRow> rows) {
    sample_.columns.assign(width_, {"", Content::nothing});
    for (std::size_t column = 0; column < width_; ++column) {
      std::map<Content, std::size_t> counts;
      for (const SampledRow& row : rows) {
        if (row.cells.size() == width_) ++counts[content_of(row.cells[column])];
      }
      const std::size_t text = counts[Content::text];
      const std::size_t numbers = counts[Content::numbers];
      // Beyond the first, a column is not text for a few typing errors: they must be reported.
      const bool mostly_text = column == 0 ? text > numbers : text > 3 * numbers;
      if (counts[Content::vectors] > std::max(numbers, text) / 2) {
        sample_.columns[column].content = Content::vectors;
      } else if (text + numbers > 0) {
        sample_.columns[column].content = mostly_text ? Content::text : Content::numbers;
      }
    }
  }

  [[nodiscard]] bool holds_data(std::size_t column) const {
    return sample_.columns[column].content == Content::numbers ||
           sample_.columns[column].content == Content::vectors;
  }

  /// Whether the first column has words, or whole numbers that rise.
  [[nodiscard]] bool has_row_names() const {
    std::int64_t last = -1;
    for (const SampledRow& row : rows_) {
      if (row.cells.size() != width_) continue;
      const std::int64_t number = parse_integer(row.cells[0]).value_or(-1);
      if (number <= std::exchange(last, number)) return sample_.columns[0].content == Content::text;
    }
    return true;
  }

  /// R's write.table gives the row names no heading.
  [[nodiscard]] std::vector<std::string> as_header(const SampledRow& row) const {
    std::vector<std::string> names = row.cells;
    if (names.size() + 1 == width_ && has_row_names()) names.insert(names.begin(), "");
    return names.size() == width_ ? names : std::vector<std::string>();
  }

  /// Whether words stand above most of the data, or above the only data there is.
  [[nodiscard]] bool names_columns(const std::vector<std::string>& names) const {
    std::size_t data = 0;
    std::size_t named = 0;
    for (std::size_t column = 0; column < names.size(); ++column) {
      if (!holds_data(column)) continue;
      const Content content = content_of(names[column]);
      if (sample_.columns[column].content == Content::vectors) {
        return content == Content::text || (content == Content::numbers && names[column] == "0");
      }
      data += column == 0 && names[0].empty() && width_ > 1 ? 0 : 1;
      named += content == Content::text ? 1 : 0;
    }
    return data == 0 ? !names.empty() && rows_.size() == 1 : 2 * named > data;
  }

  /// pandas names columns 0, 1, 2 and so on, which could be a vector.
  [[nodiscard]] bool numbers_columns(const SampledRow& row,
                                     std::span<const SampledRow> below) const {
    const std::vector<std::string> names = as_header(row);
    std::size_t count = 0;
    std::size_t start = 0;
    bool marked = false;
    for (std::size_t column = 0; column < names.size(); ++column) {
      const std::string& name = names[column];
      if (count == 0 && name == "1") start = 1;
      // Above row numbers, "0.0" is no vector's value either.
      const bool by_value = names[0].empty() && holds_data(0);
      if (by_value ? parse_number(name) == static_cast<double>(start + count)
                   : name == std::to_string(start + count)) {
        ++count;
      } else if (is_numeric(name) || is_vector(name)) {
        return false;
      } else {
        marked |= name.empty() ? column == 0
                               : holds_data(column) || id_source_for(name) != IdSource::none ||
                                     label_rank(name) != std::string::npos;
      }
    }
    if (count == 0 || below.empty()) return false;
    if (marked) return true;
    if (input_.purpose() == Purpose::ids) return false;

    bool all_decimal = true;
    for (const SampledRow& other : below) {
      for (std::size_t column = 0; column < std::min(width_, other.cells.size()); ++column) {
        all_decimal &=
            !holds_data(column) || other.cells[column].find_first_of(".,eE") != std::string::npos;
      }
    }
    if (start == 0 && all_decimal) return true;
    const bool counts_on =
        below[0].cells[0] == std::to_string(start + count) || below[0].cells[0] == "1";
    if (start == 0 && count >= 16 && !counts_on && input_.purpose() == Purpose::vectors)
      return true;
    if (count == 1 || (start == 1 && !all_decimal && count < 8)) return false;
    input_.fail_at(row.line,
                   {"this row counts ", start, ", ", start + 1,
                    " and so on, so it may number the columns or be a vector; pass ",
                    input_.option("header", "True"), " or ", input_.option("header", "False")});
  }

  /// A title has words, and little else.
  [[nodiscard]] bool is_title(const SampledRow& row) const {
    const std::size_t words = count_content(row, Content::text);
    const std::size_t numbers = count_content(row, Content::numbers);
    if (words == 0 || count_content(row, Content::vectors) > 0) return false;
    if (row.cells.size() != width_) return numbers <= words && 2 * numbers < width_;
    if (width_ == 1) return sample_.columns[0].content == Content::vectors;
    const auto filled = row.cells.size() - std::ranges::count(row.cells, "");
    return numbers == 0 && 2 * filled <= width_ + (filled > 1 ? -1 : 0);
  }

  /// NumPy's savetxt writes its header as a comment.
  void take_header_from_comment() {
    if (comments_.empty()) return;
    std::vector<std::string> names = comments_.back().cells;
    names[0] = std::string(trim(std::string_view(names[0]).substr(1)));
    if (names[0].empty() && delimiter_ == kBlanks) names.erase(names.begin());
    if (names.size() == width_ && names_columns(names)) header_ = std::move(names);
  }

  /// Sorts the top rows into titles, a header and data.
  void split_off_top() {
    const bool may_have_header = options_.header != false;
    if (may_have_header) take_header_from_comment();
    std::size_t first = 0;
    for (; first < rows_.size() && may_have_header; ++first) {
      const SampledRow& row = rows_[first];
      const auto below = std::span(rows_).subspan(first + 1);
      if (!below.empty() && is_title(row) &&
          (!names_columns(as_header(row)) || names_columns(as_header(below[0])))) {
        input_.note({"left out line ", row.line, ", ", excerpt(row.cells[0]), ", as a title"});
        continue;
      }
      // Without vectors, every column may hold words, as the header does.
      const bool forced = options_.header.value_or(input_.skips_vectors()) && header_.empty();
      if (forced || names_columns(as_header(row)) ||
          (header_.empty() && numbers_columns(row, below))) {
        header_ = as_header(row);
        if (header_.empty()) {
          input_.fail_at(row.line, {"the header has ", row.cells.size(),
                                    " columns, but the rows have ", width_});
        }
        ++first;
      }
      break;
    }
    // A label may start with "#".
    for (SampledRow& row : comments_) {
      const bool data = row.cells.size() == width_ && sample_.columns[0].content == Content::text &&
                        !names_columns(row.cells);
      if (data && first == 0) sample_.rows.push_back(std::move(row));
    }
    std::ranges::move(std::span(rows_).subspan(first), std::back_inserter(sample_.rows));
  }

  void choose_decimal() {
    if (options_.decimal) {
      sample_.style = {.decimal = options_.decimal->front(), .certain = true};
      return;
    }
    std::size_t points = 0;
    std::size_t commas = 0;
    std::optional<std::pair<std::size_t, std::string>> doubtful;
    for (const SampledRow& row : sample_.rows) {
      for (std::size_t column = 0; column < std::min(width_, row.cells.size()); ++column) {
        const std::string& cell = row.cells[column];
        const bool point = parse_number(cell).has_value();
        if (sample_.columns[column].content != Content::numbers ||
            point == parse_number(cell, {.decimal = ','}).has_value())
          continue;
        // Where commas part the cells, a point is a decimal point.
        if (!could_be_grouped(cell) || (point && delimiter_ != ';')) {
          ++(point ? points : commas);
        } else if (!doubtful) {
          doubtful.emplace(row.line, cell);
        }
      }
    }
    if (points + commas == 0 && doubtful) {
      input_.fail_at(
          doubtful->first,
          {"the mark in ", excerpt(doubtful->second),
           " may be a decimal mark or a thousands separator; name the decimal mark with ",
           input_.option("decimal", "."), " or ", input_.option("decimal", ",")});
    }
    sample_.style.decimal = commas > points ? ',' : '.';
  }

  const Input& input_;
  const ReadOptions& options_;
  char delimiter_;
  std::vector<SampledRow> comments_;  ///< Those above the first row.
  std::vector<SampledRow> rows_;
  std::vector<std::string> header_;  ///< Empty, or a name for each column.
  std::size_t width_ = 0;
  TableSample sample_;
};

}  // namespace

TableSample sample_table(TextReader& text, char delimiter) {
  return Sampler(text, delimiter).run();
}

}  // namespace deltaemg::formats
