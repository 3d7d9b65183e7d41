#include "formats/table_roles.hpp"

#include <algorithm>
#include <cmath>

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

/// "e" for "e12"; nothing for a name that ends in no number.
std::optional<std::string> family_of(const std::string& name) {
  const std::size_t end = name.find_last_not_of("0123456789]") + 1;
  return end == name.size() ? std::nullopt : std::optional(name.substr(0, end));
}

class RoleFinder {
 public:
  RoleFinder(const Input& input, const TableSample& sample)
      : input_(input), options_(input.options()), sample_(sample), taken_(sample.columns.size()) {
    for (std::size_t column = 0; column < width(); ++column) {
      if (sample.columns[column] == Content::nothing) continue;
      first_filled_ = std::min(first_filled_, column);
      last_filled_ = column;
    }
  }

  TableRoles run() && {
    take_given();
    if (input_.purpose() == Purpose::truth && take_results()) return std::move(roles_);
    if (!options_.id_column) take_named_id();
    if (input_.purpose() == Purpose::ids && roles_.id_source >= IdSource::guessed &&
        !options_.columns) {
      roles_.values = {*roles_.id};
      roles_.id.reset();
      return std::move(roles_);
    }
    if (input_.skips_vectors()) return std::move(roles_);
    if (!options_.label_column) take_label();
    if (!options_.columns) take_values();
    return std::move(roles_);
  }

 private:
  [[nodiscard]] std::size_t width() const { return taken_.size(); }
  [[nodiscard]] bool has_header() const { return !sample_.header.empty(); }
  [[nodiscard]] std::size_t first_line() const { return sample_.rows.front().line; }

  [[nodiscard]] std::optional<std::size_t> find_name(std::string_view name) const {
    const auto& header = sample_.header;
    auto found = std::find(header.begin(), header.end(), name);
    if (found == header.end()) {
      found = std::find_if(header.begin(), header.end(),
                           [&](const std::string& other) { return lower(other) == lower(name); });
    }
    if (found == header.end()) return std::nullopt;
    return static_cast<std::size_t>(found - header.begin());
  }

  /// A number is a position even where the header has numbers for names.
  [[nodiscard]] std::size_t find_column(std::string_view option, std::string_view given) const {
    if (const auto position = parse_integer(given)) {
      if (*position >= 1 && static_cast<std::size_t>(*position) <= width())
        return static_cast<std::size_t>(*position - 1);
    } else if (const auto column = find_name(given)) {
      return *column;
    }
    input_.refuse(option, {"names ", excerpt(given), ", but the table has ",
                           has_header() ? "no such heading, and " : "no header, and ",
                           "columns 1 to ", width()});
  }

  std::size_t take(std::size_t column) {
    taken_[column] = true;
    return column;
  }

  void take_range(std::string_view part) {
    const std::size_t dash = find_name(part) ? std::string_view::npos : part.find('-');
    const std::size_t first = find_column("columns", part.substr(0, dash));
    std::size_t last = first;
    if (dash != std::string_view::npos) {
      last = dash + 1 == part.size() ? width() - 1 : find_column("columns", part.substr(dash + 1));
    }
    if (last < first) input_.refuse("columns", {"has a range that runs backwards"});
    for (std::size_t column = first; column <= last; ++column) {
      if (taken_[column])
        input_.refuse("columns", {"takes ", sample_.describe(column), ", which already has a use"});
      roles_.values.push_back(take(column));
    }
  }

  void take_given() {
    if (options_.id_column && *options_.id_column != "none") {
      roles_.id = take(find_column("id_column", *options_.id_column));
      roles_.id_source = IdSource::required;
    }
    if (options_.label_column && *options_.label_column != "none") {
      roles_.label = take(find_column("label_column", *options_.label_column));
    }
    if (options_.key_column) roles_.key = take(find_column("key_column", *options_.key_column));
    for (const AttributeChoice& choice : parse_attribute_list(options_)) {
      roles_.attributes.push_back(take(find_column("attributes", choice.column)));
    }
    if (!options_.columns) return;
    for (std::string_view rest = *options_.columns; !rest.empty();) {
      const std::size_t comma =
          std::min(find_name(rest) ? rest.size() : rest.find(','), rest.size());
      take_range(trim(rest.substr(0, comma)));
      rest.remove_prefix(std::min(comma + 1, rest.size()));
    }
    const std::size_t column = roles_.values.front();
    const auto& cells = sample_.rows.front().cells;
    roles_.whole_vectors = roles_.values.size() == 1 && column < cells.size() &&
                           !parse_number(cells[column], sample_.style);
  }

  bool take_results() {
    const auto query = find_name("query");
    const auto id = find_name("id");
    roles_.results = query && id && !options_.columns;
    if (roles_.results) roles_.values = {*query, *id};
    return roles_.results;
  }

  [[nodiscard]] IdSource id_source_of(std::size_t column) const {
    if (!has_header() || sample_.columns[column] == Content::nothing ||
        sample_.columns[column] == Content::vectors) {
      return IdSource::none;
    }
    const IdSource source = id_source_for(sample_.header[column]);
    // Whatever its name, a column of fractions numbers no rows; pandas' index may be anything.
    const bool index = column == 0 && sample_.header[0].empty();
    const bool fractions = source == IdSource::row_numbers && !index &&
                           sample_.columns[column] == Content::numbers &&
                           !profile_of(sample_, column).whole;
    return fractions ? IdSource::none : source;
  }

  void take_named_id() {
    for (std::size_t column = 0; column < width(); ++column) {
      const bool wanted = !options_.key_column || id_source_of(column) == IdSource::named;
      if (wanted && !taken_[column] && id_source_of(column) > roles_.id_source) {
        roles_.id = column;
        roles_.id_source = id_source_of(column);
      }
    }
    if (roles_.id) take(*roles_.id);
  }

  [[nodiscard]] std::size_t rank_as_label(std::size_t column) const {
    const Content content = sample_.columns[column];
    if (content == Content::vectors) return std::string::npos;
    const std::size_t rank = has_header() ? label_rank(sample_.header[column]) : std::string::npos;
    return content == Content::text ? std::min(rank, std::string::npos - 1) : rank;
  }

  void take_label() {
    std::size_t best = std::string::npos;
    for (std::size_t column = 0; column < width(); ++column) {
      if (!taken_[column] && rank_as_label(column) < best) {
        best = rank_as_label(column);
        roles_.label = column;
      }
    }
    if (roles_.label) take(*roles_.label);
  }

  /// A cell such as "(48.1, 11.6)" may be a mere attribute of a longer vector in other columns.
  void check_rivals(std::size_t column) const {
    const auto& cells = sample_.rows.front().cells;
    std::vector<std::string_view> items;
    if (column >= cells.size() || !split_vector(cells[column], items)) return;
    std::size_t rivals = 0;
    for (std::size_t other = 0; other < width(); ++other) {
      rivals += !taken_[other] && sample_.columns[other] == Content::numbers ? 1 : 0;
    }
    if (rivals < std::max<std::size_t>(items.size(), 2)) return;
    input_.fail_at(first_line(),
                   {"the vector may be ", sample_.describe(column), ", or the ", rivals,
                    " columns of numbers; choose with ", input_.option("columns")});
  }

  void take_whole_vectors(std::vector<std::size_t> columns) {
    const auto unnamed = [&](std::size_t column) {
      return !has_header() || !is_vector_name(sample_.header[column]);
    };
    if (!std::all_of(columns.begin(), columns.end(), unnamed)) std::erase_if(columns, unnamed);
    if (columns.size() > 1) {
      input_.fail_at(first_line(),
                     {sample_.describe(columns[0]), " and ", sample_.describe(columns[1]),
                      " both hold vectors; choose one with ", input_.option("columns")});
    }
    if (unnamed(columns[0])) check_rivals(columns[0]);
    roles_.values = {take(columns[0])};
    roles_.whole_vectors = true;
    // As in a database's dump, which has no header.
    if (!has_header() && !options_.id_column && !options_.key_column && !taken_[0] &&
        sample_.columns[0] == Content::numbers && profile_of(sample_, 0).whole) {
      roles_.id = take(0);
      roles_.id_source = IdSource::guessed;
    }
  }

  /// An empty column at an edge or without a name only comes from how the table was laid out.
  [[nodiscard]] bool is_spacer(std::size_t column) const {
    const auto empty = [&](const SampledRow& row) {
      return column >= row.cells.size() || row.cells[column].empty();
    };
    if (!std::all_of(sample_.rows.begin(), sample_.rows.end(), empty)) return false;
    if (has_header()) return sample_.header[column].empty();
    return column < first_filled_ || column > last_filled_;
  }

  void take_values() {
    std::vector<std::size_t> vectors;
    for (std::size_t column = 0; column < width(); ++column) {
      if (!taken_[column] && sample_.columns[column] == Content::vectors) vectors.push_back(column);
    }
    if (!vectors.empty()) take_whole_vectors(vectors);

    std::size_t left_out = 0;
    std::string names;
    for (std::size_t column = 0; column < width(); ++column) {
      if (taken_[column]) continue;
      const bool named_otherwise =
          id_source_of(column) != IdSource::none || rank_as_label(column) != std::string::npos;
      if (sample_.columns[column] == Content::nothing && is_spacer(column)) {
        roles_.spacers.push_back(column);
      } else if (!roles_.whole_vectors && !named_otherwise) {
        roles_.values.push_back(column);
      } else if (++left_out <= 5) {
        names += (names.empty() ? "" : ", ") + sample_.describe(column);
      }
    }
    if (left_out > 0)
      roles_.notes.push_back(concat({"left out ", names, left_out > 5 ? " and more" : ""}));
    if (roles_.values.empty()) {
      input_.fail_at(first_line(),
                     {"no column holds coordinates; if the cells are split wrongly, pass ",
                      input_.option("delimiter"), ", or else name the columns with ",
                      input_.option("columns")});
    }
    if (roles_.whole_vectors || input_.purpose() != Purpose::vectors) return;
    note_disorder();
    if (options_.expected_dim == roles_.values.size()) return;
    check_names();
    if (options_.expected_dim != roles_.values.size()) check_edges();
  }

  /// Sorted as text, "e10" comes before "e2".
  void note_disorder() {
    for (std::size_t i = 1; has_header() && i < roles_.values.size(); ++i) {
      const std::string& before = sample_.header[roles_.values[i - 1]];
      const std::string& name = sample_.header[roles_.values[i]];
      if (family_of(name) && family_of(name) == family_of(before) &&
          (name.size() != before.size() ? name.size() < before.size() : name < before)) {
        roles_.notes.push_back(concat({"the coordinates are in the file's order, with ",
                                       excerpt(before), " before ", excerpt(name)}));
        return;
      }
    }
  }

  /// Beside "e0, e1, e2", a column "year" is hardly a coordinate.
  void check_names() {
    if (!has_header()) return;
    std::vector<std::size_t> numbered;
    std::optional<std::size_t> odd;
    for (const std::size_t column : roles_.values) {
      if (family_of(sample_.header[column])) {
        numbered.push_back(column);
      } else if (!odd) {
        odd = column;
      }
    }
    if (!odd || numbered.size() < 2 || 2 * numbered.size() < roles_.values.size()) return;
    if (options_.expected_dim == numbered.size()) {
      roles_.notes.push_back("left out the columns that are not numbered, such as " +
                             sample_.describe(*odd));
      roles_.values = numbered;
      return;
    }
    input_.fail_at(
        first_line(),
        {sample_.describe(*odd),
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
    const bool numbered = has_header() && family_of(sample_.header[column]);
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
    if (own.whole && options_.id_column != "none" && stands_out(first, own)) {
      const bool row_numbers = own.counting && own.count >= (own.written_whole ? 5 : 16) &&
                               roles_.values.size() > 3 && !has_header();
      if (roles_.id || !own.distinct || !(row_numbers || one_too_many)) fail_in_doubt(first);
      roles_.id = first;
      roles_.id_source = IdSource::row_numbers;
      roles_.values.erase(roles_.values.begin());
      if (one_too_many) return;
    }
    const std::size_t last = roles_.values.back();
    const ColumnProfile end = profile_of(sample_, last);
    if (last != first && end.whole && options_.label_column != "none" && stands_out(last, end))
      fail_in_doubt(last);
  }

  [[noreturn]] void fail_in_doubt(std::size_t column) const {
    const std::string place = std::to_string(column + 1);
    input_.fail_at(
        first_line(),
        {sample_.describe(column), " holds whole numbers that are unlike the other columns, so it ",
         "may be no coordinate; pass ", input_.option("id_column", place), " or ",
         input_.option("label_column", place), ", or, if it is one, ",
         input_.option("columns",
                       concat({roles_.values.front() + 1, "-", roles_.values.back() + 1}))});
  }

  const Input& input_;
  const ReadOptions& options_;
  const TableSample& sample_;
  std::vector<bool> taken_;
  std::size_t first_filled_ = std::string::npos;
  std::size_t last_filled_ = 0;
  TableRoles roles_;
};

}  // namespace

TableRoles assign_roles(const Input& input, const TableSample& sample) {
  return RoleFinder(input, sample).run();
}

}  // namespace deltaemg::formats
