// Which of a table's columns are its ids, labels and coordinates, where no option says.
#include <algorithm>
#include <cmath>

#include "formats/text/layout.hpp"

namespace deltaemg::formats {
namespace {

/// The sampled numbers of one column.
struct ColumnProfile {
  std::size_t count = 0;
  double largest = 0;
  bool whole = true;
  bool written_whole = true;  ///< "7", not "7.0".
  bool rising = true;
  bool counting = true;  ///< 0, 1, 2 or 1, 2, 3.
  bool distinct = true;
  bool constant = true;
};

ColumnProfile profile_of(const TableSample& sample, std::size_t column) {
  ColumnProfile profile;
  std::vector<double> values;
  for (const SampledRow& row : sample.rows) {
    const auto value =
        column < row.cells.size() ? parse_number(row.cells[column], sample.style) : std::nullopt;
    if (!value) continue;
    profile.whole &= *value == std::floor(*value);
    profile.written_whole &= row.cells[column].find_first_of(".,eE") == std::string::npos;
    profile.rising &= values.empty() || *value > values.back();
    profile.counting &= values.empty() ? *value == 0 || *value == 1 : *value == values.back() + 1;
    profile.constant &= values.empty() || *value == values.back();
    profile.largest = std::max(profile.largest, std::abs(*value));
    values.push_back(*value);
  }
  std::sort(values.begin(), values.end());
  profile.distinct = std::adjacent_find(values.begin(), values.end()) == values.end();
  profile.count = values.size();
  return profile;
}

class RoleFinder {
 public:
  RoleFinder(const Input& input, const TableSample& sample)
      : input_(input),
        options_(input.options()),
        sample_(sample),
        table_{{input, sample.columns,
                sample.has_header ? Naming::headed_table : Naming::bare_table,
                sample.rows.front().line}} {
    for (std::size_t column = 0; column < width(); ++column) {
      if (sample.columns[column].content == Content::nothing) continue;
      first_filled_ = std::min(first_filled_, column);
      last_filled_ = column;
    }
  }

  TableRoles run() && {
    if (roles_.values.size() == 1) {
      const std::size_t column = roles_.values[0];
      const auto& cells = sample_.rows.front().cells;
      table_.whole_vectors = column < cells.size() && !parse_number(cells[column], sample_.style);
    }
    const Place query = chooser_.find("query");
    const Place id = chooser_.find("id");
    if (input_.purpose() == Purpose::truth && query && id && !options_.columns) {
      table_.results = true;
      roles_.values = {*query, *id};
      return std::move(table_);
    }
    chooser_.guess_id([this](std::size_t column) { return has_fractions(column); });
    if (!input_.skips_vectors() && (input_.purpose() != Purpose::ids || roles_.values.empty())) {
      chooser_.guess_label();
      if (!options_.columns) take_values();
    }
    return std::move(table_);
  }

 private:
  [[nodiscard]] std::size_t width() const { return sample_.columns.size(); }

  /// Whatever its name, a column of fractions numbers no rows; pandas' index may be anything.
  [[nodiscard]] bool has_fractions(std::size_t column) const {
    return chooser_.id_source_of(column) == IdSource::row_numbers &&
           !(column == 0 && chooser_.name(0).empty()) &&
           sample_.columns[column].content == Content::numbers &&
           !profile_of(sample_, column).whole;
  }

  /// A cell such as "(48.1, 11.6)" may be a mere attribute of a longer vector in other columns.
  void check_rivals(std::size_t column) const {
    const auto& cells = sample_.rows.front().cells;
    std::vector<std::string_view> items;
    if (column >= cells.size() || !split_vector(cells[column], items)) return;
    std::size_t rivals = 0;
    for (std::size_t other = 0; other < width(); ++other) {
      rivals +=
          chooser_.is_free(other) && sample_.columns[other].content == Content::numbers ? 1 : 0;
    }
    if (rivals < std::max<std::size_t>(items.size(), 2)) return;
    chooser_.fail({"the vector may be ", chooser_.describe(column), ", or the ", rivals,
                   " columns of numbers; choose with ", input_.option("columns")});
  }

  void take_whole_vectors() {
    table_.whole_vectors = true;
    if (!is_vector_name(chooser_.name(roles_.values[0]))) check_rivals(roles_.values[0]);
    // As in a database's dump, which has no header.
    if (!sample_.has_header && chooser_.may_guess_id() && !roles_.key && chooser_.is_free(0) &&
        sample_.columns[0].content == Content::numbers && profile_of(sample_, 0).whole) {
      roles_.id = chooser_.take(0);
      roles_.id_source = IdSource::guessed;
    }
  }

  /// An empty column at an edge or without a name only comes from how the table was laid out.
  [[nodiscard]] bool is_spacer(std::size_t column) const {
    const auto empty = [&](const SampledRow& row) {
      return column >= row.cells.size() || row.cells[column].empty();
    };
    if (!std::all_of(sample_.rows.begin(), sample_.rows.end(), empty)) return false;
    if (sample_.has_header) return chooser_.name(column).empty();
    return column < first_filled_ || column > last_filled_;
  }

  void take_values() {
    if (roles_.values.empty() && chooser_.guess_vectors()) take_whole_vectors();
    const bool settled = !roles_.values.empty();

    for (std::size_t column = 0; column < width(); ++column) {
      if (!chooser_.is_free(column)) continue;
      const bool named_otherwise =
          (chooser_.id_source_of(column) != IdSource::none && !has_fractions(column)) ||
          chooser_.rank_as_label(column) != std::string::npos;
      if (sample_.columns[column].content == Content::nothing && is_spacer(column)) {
        table_.spacers.push_back(chooser_.take(column));
      } else if (!settled && !named_otherwise) {
        roles_.values.push_back(chooser_.take(column));
      }
    }
    chooser_.note_left_out();
    if (roles_.values.empty()) {
      chooser_.fail({"no column holds coordinates; if the cells are split wrongly, pass ",
                     input_.option("delimiter"), ", or else name the columns with ",
                     input_.option("columns")});
    }
    if (settled || input_.purpose() != Purpose::vectors) return;
    note_disorder();
    if (options_.expected_dim == roles_.values.size()) return;
    check_names();
    if (options_.expected_dim != roles_.values.size()) check_edges();
  }

  /// Sorted as text, "e10" comes before "e2".
  void note_disorder() {
    for (std::size_t i = 1; sample_.has_header && i < roles_.values.size(); ++i) {
      const std::string& before = chooser_.name(roles_.values[i - 1]);
      const std::string& name = chooser_.name(roles_.values[i]);
      if (family_of(name) && family_of(name) == family_of(before) &&
          (name.size() != before.size() ? name.size() < before.size() : name < before)) {
        input_.note({"the coordinates are in the file's order, with ", excerpt(before), " before ",
                     excerpt(name)});
        return;
      }
    }
  }

  /// Beside "e0, e1, e2", a column "year" is hardly a coordinate.
  void check_names() {
    if (!sample_.has_header) return;
    std::vector<std::size_t> numbered;
    std::optional<std::size_t> odd;
    for (const std::size_t column : roles_.values) {
      if (family_of(chooser_.name(column))) {
        numbered.push_back(column);
      } else if (!odd) {
        odd = column;
      }
    }
    if (!odd || numbered.size() < 2 || 2 * numbered.size() < roles_.values.size()) return;
    if (options_.expected_dim == numbered.size()) {
      input_.note(
          {"left out the columns that are not numbered, such as ", chooser_.describe(*odd)});
      roles_.values = numbered;
      return;
    }
    chooser_.fail(
        {chooser_.describe(*odd),
         " is not numbered as the others are, so it may be no coordinate; name the coordinates, as "
         "in ",
         input_.option("columns", concat({numbered.front() + 1, "-", numbered.back() + 1}))});
  }

  /// Whether a column of whole numbers is unlike the other coordinates, as ids and classes are.
  [[nodiscard]] bool stands_out(std::size_t column, const ColumnProfile& own) const {
    std::size_t others = 0;
    std::size_t fractional = 0;
    std::size_t rising = 0;
    double largest = 0;
    for (const std::size_t other : roles_.values) {
      if (other == column) continue;
      const ColumnProfile profile = profile_of(sample_, other);
      ++others;
      fractional += (own.written_whole ? profile.written_whole : profile.whole) ? 0 : 1;
      rising += profile.rising ? 1 : 0;
      largest = std::max(largest, profile.largest);
    }
    const bool numbered = sample_.has_header && family_of(chooser_.name(column));
    if (others == 0 || (numbered && !own.distinct)) return false;
    if (own.distinct && own.count * others >= 6 && own.largest > 16 * largest) return true;
    // A short column may well rise by chance, but hardly count.
    const bool ordered = own.counting ? own.count >= 3 : own.rising && own.count >= 8;
    if (ordered && 2 * rising < others) return true;
    if (4 * fractional < 3 * others - std::min<std::size_t>(others / 2, 4)) return false;
    if (!own.written_whole) return own.count >= 3 && !own.constant;
    return own.constant ? own.count == 1 && others >= 4 : own.count * others >= 4;
  }

  void check_edges() {
    const std::size_t first = roles_.values.front();
    const ColumnProfile own = profile_of(sample_, first);
    const bool one_too_many =
        options_.expected_dim && *options_.expected_dim + 1 == roles_.values.size();
    if (own.whole && (roles_.id || chooser_.may_guess_id()) && stands_out(first, own)) {
      const bool row_numbers = own.counting && own.count >= (own.written_whole ? 5 : 16) &&
                               roles_.values.size() > 3 && !sample_.has_header;
      if (roles_.id || !own.distinct || !(row_numbers || one_too_many)) fail_in_doubt(first);
      roles_.id = first;
      roles_.id_source = IdSource::row_numbers;
      roles_.values.erase(roles_.values.begin());
      if (one_too_many) return;
    }
    const std::size_t last = roles_.values.back();
    const ColumnProfile end = profile_of(sample_, last);
    if (last != first && end.whole && (roles_.label || chooser_.may_guess_label()) &&
        stands_out(last, end))
      fail_in_doubt(last);
  }

  [[noreturn]] void fail_in_doubt(std::size_t column) const {
    const std::string place = std::to_string(column + 1);
    chooser_.fail({chooser_.describe(column),
                   " holds whole numbers that are unlike the other columns, so it ",
                   "may be no coordinate; pass ", input_.option("id_column", place), " or ",
                   input_.option("label_column", place), ", or, if it is one, ",
                   input_.option("columns", concat({roles_.values.front() + 1, "-",
                                                    roles_.values.back() + 1}))});
  }

  const Input& input_;
  const ReadOptions& options_;
  const TableSample& sample_;
  std::size_t first_filled_ = std::string::npos;
  std::size_t last_filled_ = 0;
  TableRoles table_;
  RoleChooser& chooser_ = table_.chooser;
  Roles& roles_ = chooser_.roles();
};

}  // namespace

TableRoles assign_roles(const Input& input, const TableSample& sample) {
  return RoleFinder(input, sample).run();
}

}  // namespace deltaemg::formats
