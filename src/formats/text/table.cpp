// .csv, .tsv and .txt: the first rows settle the layout, and every later row must keep to it.
#include <algorithm>

#include "formats/readers.hpp"
#include "formats/row_collector.hpp"
#include "formats/scalars.hpp"
#include "formats/text/layout.hpp"
#include "formats/text/records.hpp"

namespace deltaemg::formats {
namespace {

/// From int64 rows of (query, id) to a row of ids for each query.
Matrix group_by_query(const Input& input, const Matrix& pairs) {
  const auto at = [&](std::size_t place) { return load<Id>(pairs.data() + place * sizeof(Id)); };
  std::size_t k = 1;
  while (k < pairs.rows() && at(2 * k) == at(0)) ++k;
  if (pairs.rows() % k != 0)
    input.fail({"not every query has the ", k, " neighbours of the first"});
  Matrix ids(Scalar::int64, pairs.rows() / k, k);
  for (std::size_t row = 0; row < pairs.rows(); ++row) {
    if (std::cmp_not_equal(at(2 * row), row / k))
      input.fail(
          {"a row of query ", at(2 * row), " comes where one of query ", row / k, " should"});
    store(ids.data() + row * sizeof(Id), at(2 * row + 1));
  }
  return ids;
}

class TableReader {
 public:
  TableReader(TextReader& text, char delimiter, const TableSample& sample)
      : input_(text.input()),
        sample_(sample),
        table_(assign_roles(input_, sample)),
        records_(text, delimiter),
        rows_(input_, sample.style),
        least_width_(sample.columns.size()) {
    const auto& spacers = table_.spacers;
    while (std::binary_search(spacers.begin(), spacers.end(), least_width_ - 1)) --least_width_;
    rows_.use(table_.chooser);
    text.before_waiting([this] { rows_.flush(); });
  }

  VectorFile run() && {
    std::size_t empty_rows = 0;
    while (rows_.wants_more() && records_.next()) {
      if (records_.line() < sample_.rows.front().line) continue;
      if (records_.blank()) {
        empty_rows += records_.cells().size() > 1 ? 1 : 0;
      } else if (!records_.decoration() && !is_comment() && !repeats_header()) {
        read_row();
      }
    }
    if (total_line_ != 0) fail_total();
    if (empty_rows > 0)
      input_.note({"left out ", empty_rows, " empty row", empty_rows > 1 ? "s" : ""});
    VectorFile file = rows_.finish();
    if (table_.results) file.values = group_by_query(input_, file.values);
    return file;
  }

 private:
  [[nodiscard]] bool is_comment() const {
    if (!records_.hashed()) return false;
    return sample_.columns[0].content != Content::text ||
           records_.cells().size() != sample_.columns.size();
  }

  /// As where files were joined.
  [[nodiscard]] bool repeats_header() const {
    return std::ranges::equal(records_.cells(), sample_.columns, {}, {}, &Heading::name) &&
           !parse_number(records_[0]);
  }

  /// Spreadsheets add and drop empty cells at the end of a row.
  void check_width() const {
    const auto& cells = records_.cells();
    const std::size_t width = sample_.columns.size();
    bool fits = cells.size() >= least_width_;
    for (std::size_t column = width; column < cells.size(); ++column) fits &= cells[column].empty();
    if (!fits) {
      input_.fail_at(records_.line(), {cells.size(), cells.size() == 1 ? " cell" : " cells",
                                       ", but other rows have ", width, skip_hint()});
    }
    for (const std::size_t column : table_.spacers) {
      if (!records_[column].empty()) {
        input_.fail_at(records_.line(),
                       {table_.chooser.describe(column),
                        " is empty in the first rows, but not here; name the coordinates with ",
                        input_.option("columns")});
      }
    }
  }

  [[nodiscard]] std::string skip_hint() const {
    if (rows_.rows() > 1 || records_.line() != sample_.rows.front().line) return "";
    return "; if this line is no data, pass " +
           input_.option("skip_lines", std::to_string(records_.line()));
  }

  [[noreturn]] void fail_cell(std::size_t column) const {
    const std::string_view text = records_[column];
    std::string hint = skip_hint();
    for (const char decimal : {'.', ','}) {
      if (!input_.options().decimal && !parse_number(text, sample_.style) &&
          parse_number(text, {.decimal = decimal, .certain = true})) {
        hint = "; name the decimal mark with " + input_.option("decimal");
      }
    }
    if (hint.empty() && !is_missing(text))
      hint =
          "; if the column is no coordinate, name those that are with " + input_.option("columns");
    input_.fail_at(records_.line(),
                   {table_.chooser.describe(column), ": ", rows_.complaint(text), hint});
  }

  [[noreturn]] void fail_total() const {
    input_.fail_at(
        total_line_,
        {"this row may be a total rather than a vector; say how many rows are vectors, as in ",
         input_.option("max_rows", std::to_string(rows_.rows() - 1))});
  }

  void read_row() {
    check_width();
    const std::size_t line = records_.line();
    // "Total" may be a label like any other, but hardly the last one, nor an id among numbers.
    const bool total =
        rows_.rows() > 0 && !input_.options().max_rows &&
        (records_[0] == "Grand Total" || is_one_of(records_[0], "Total TOTAL Total: Totals Sum"));
    total_line_ = total ? line : 0;
    if (input_.skips_vectors()) {
      rows_.add_bare_row();
    } else if (table_.whole_vectors) {
      const std::size_t column = roles_.values[0];
      if (is_missing(records_[column])) fail_cell(column);
      if (!split_vector(records_[column], items_)) {
        input_.fail_at(line,
                       {table_.chooser.describe(column), ": the vector's bracket is not closed"});
      }
      rows_.add_vector(line, items_);
    } else {
      items_.resize(roles_.values.size());
      for (std::size_t i = 0; i < items_.size(); ++i) items_[i] = records_[roles_.values[i]];
      if (const auto bad = rows_.add_values(line, items_)) fail_cell(roles_.values[*bad]);
    }
    if (total && sample_.columns[0].content == Content::numbers) fail_total();
    if (roles_.id) rows_.add_id(line, trim(records_.unescaped(*roles_.id)));
    if (roles_.label) rows_.add_label(line, records_.unescaped(*roles_.label));
    if (roles_.key) rows_.add_key(line, records_.unescaped(*roles_.key));
    for (std::size_t i = 0; i < roles_.attributes.size(); ++i) {
      const std::size_t column = roles_.attributes[i].at;
      rows_.attributes()[i].add_text(
          line, records_.unescaped(column),
          records_.is_marked_as_text(column) ? Spelling::quoted : Spelling::cell);
    }
  }

  const Input& input_;
  const TableSample& sample_;
  TableRoles table_;
  const Roles& roles_ = table_.chooser.roles();
  Records records_;
  RowCollector rows_;
  std::size_t least_width_;
  std::vector<std::string_view> items_;
  std::size_t total_line_ = 0;
};

}  // namespace

VectorFile read_table(Input& input) {
  TextReader text(input);
  const char delimiter = choose_delimiter(text);
  if (delimiter == kBlanks && input.purpose() == Purpose::vectors && !input.skips_vectors() &&
      input.useless_option(concat({"format ", format_named("glove").options})).empty()) {
    if (auto words = read_words(text, false)) return std::move(*words);
  }
  const TableSample sample = sample_table(text, delimiter);
  if (sample.rows.empty()) return RowCollector(input).finish();
  return TableReader(text, delimiter, sample).run();
}

}  // namespace deltaemg::formats
