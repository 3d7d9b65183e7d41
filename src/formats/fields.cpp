#include "formats/fields.hpp"

#include <algorithm>

#include "formats/datasets.hpp"
#include "formats/readers.hpp"
#include "formats/row_collector.hpp"
#include "formats/seekable_file.hpp"

namespace deltaemg::formats {
namespace {

using Place = std::optional<std::size_t>;

struct FieldRoles {
  std::vector<std::size_t> values;
  Place id;
  IdSource id_source = IdSource::none;
  Place label;
  Place key;
  std::vector<std::size_t> attributes;
  std::vector<std::string> left_out;
};

class FieldChooser {
 public:
  FieldChooser(const Input& input, const std::vector<Field>& fields)
      : input_(input), options_(input.options()), fields_(fields), taken_(fields.size()) {
    for (const Field& field : fields) names_.push_back(field.name);
  }

  FieldRoles run() && {
    take_given();
    if (input_.skips_vectors()) {
      if (!options_.id_column) take_id();
      return std::move(roles_);
    }
    if (roles_.values.empty()) take_vectors();
    if (input_.purpose() == Purpose::vectors) take_id_and_label();
    if (roles_.values.empty()) take_numbers();
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      if (taken_[at]) {
        check_length(at);
      } else if (is_as_long(at)) {
        roles_.left_out.push_back(names_[at]);
      }
    }
    return std::move(roles_);
  }

 private:
  [[nodiscard]] bool is_number(std::size_t at) const {
    return fields_[at].type == ColumnType::integer || fields_[at].type == ColumnType::real;
  }
  /// Whether its values can be written as ids, labels or keys.
  [[nodiscard]] bool is_plain(std::size_t at) const {
    return is_number(at) || fields_[at].type == ColumnType::string ||
           fields_[at].type == ColumnType::boolean;
  }
  [[nodiscard]] bool is_as_long(std::size_t at) const {
    return roles_.values.empty() || fields_[at].rows == fields_[roles_.values[0]].rows;
  }

  void check_length(std::size_t at) const {
    if (is_as_long(at)) return;
    const Field& vectors = fields_[roles_.values[0]];
    input_.fail({excerpt(names_[at]), " has ", fields_[at].rows.value_or(0), " rows, but ",
                 excerpt(vectors.name), " has ", vectors.rows.value_or(0)});
  }

  [[nodiscard]] Place find_name(std::string_view name) const {
    auto found = std::find(names_.begin(), names_.end(), name);
    if (found == names_.end()) {
      found = std::find_if(names_.begin(), names_.end(),
                           [&](const std::string& other) { return lower(other) == lower(name); });
    }
    return found == names_.end() ? Place() : Place(found - names_.begin());
  }

  /// As in a table, a number is a position even where the fields have numbers for names.
  [[nodiscard]] std::size_t find(std::string_view option, std::string_view given) const {
    const std::int64_t position = parse_integer(given).value_or(0);
    if (position >= 1 && static_cast<std::size_t>(position) <= fields_.size())
      return static_cast<std::size_t>(position - 1);
    if (const Place at = find_name(given)) return *at;
    input_.refuse(option, {"names ", excerpt(given), ", but the file has ", listed(names_)});
  }

  std::size_t take(std::size_t at) {
    taken_[at] = true;
    return at;
  }

  Place take_plain(std::string_view option, const std::optional<std::string>& given) {
    if (!given || (*given == "none" && option != "key_column")) return std::nullopt;
    const std::size_t at = find(option, *given);
    if (!is_plain(at))
      input_.refuse(option, {"names ", excerpt(names_[at]),
                             ", which holds neither numbers nor strings", hint(at)});
    return take(at);
  }

  /// The one common cause of a field without a type in an archive of arrays.
  [[nodiscard]] std::string_view hint(std::size_t at) const {
    return fields_[at].rows && !fields_[at].vectors
               ? "; if it holds Python objects, which are unsafe to load, save it with astype(str)"
               : "";
  }

  void take_coordinates(std::string_view option, std::string_view list) {
    for (std::string_view rest = list; !rest.empty();) {
      const std::string_view part = find_name(rest) ? rest : rest.substr(0, rest.find(','));
      rest.remove_prefix(std::min(part.size() + 1, rest.size()));
      const std::size_t dash = find_name(trim(part)) ? std::string_view::npos : part.find('-');
      const std::size_t first = find(option, trim(part.substr(0, dash)));
      const std::string_view end = dash == std::string_view::npos ? part : part.substr(dash + 1);
      const std::size_t last = trim(end).empty() ? fields_.size() - 1 : find(option, trim(end));
      if (last < first) input_.refuse(option, {"has a range that runs backwards"});
      for (std::size_t at = first; at <= last; ++at) {
        if (taken_[at])
          input_.refuse(option, {"takes ", excerpt(names_[at]), ", which already has a use"});
        roles_.values.push_back(take(at));
      }
    }
    for (const std::size_t at : roles_.values) {
      if (!is_number(at) && !(fields_[at].vectors && roles_.values.size() == 1)) {
        input_.refuse(option, {"takes ", excerpt(names_[at]),
                               ", but must name one column of vectors, or columns of numbers"});
      }
    }
  }

  void take_given() {
    roles_.id = take_plain("id_column", options_.id_column);
    if (roles_.id) roles_.id_source = IdSource::required;
    roles_.label = take_plain("label_column", options_.label_column);
    roles_.key = take_plain("key_column", options_.key_column);
    for (const AttributeChoice& choice : parse_attribute_list(options_)) {
      const std::size_t at = take(find("attributes", choice.column));
      if (!fields_[at].type) {
        input_.refuse(
            "attributes",
            {"names ", excerpt(names_[at]),
             ", which holds no numbers, Booleans, strings, timestamps or lists of strings",
             hint(at)});
      }
      roles_.attributes.push_back(at);
    }
    if (options_.dataset && options_.columns)
      input_.refuse("dataset", {"and ", input_.option("columns"), " exclude each other"});
    if (options_.dataset) take_coordinates("dataset", *options_.dataset);
    if (options_.columns) take_coordinates("columns", *options_.columns);
    if (input_.purpose() == Purpose::vectors) return;
    if (input_.purpose() == Purpose::ids && roles_.values.empty()) {
      if (!options_.id_column) take_id();
      if (roles_.id) roles_.values = {*roles_.id};
      if (roles_.id && !is_number(*roles_.id))
        input_.fail({excerpt(names_[*roles_.id]), " holds no numbers, so it holds no ids"});
    }
    roles_.id = roles_.label = std::nullopt;
  }

  void take_vectors() {
    std::vector<std::size_t> places;
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      if (fields_[at].vectors) places.push_back(at);
    }
    const auto narrow = [&](const auto& wanted) {
      if (std::any_of(places.begin(), places.end(), wanted))
        std::erase_if(places, std::not_fn(wanted));
    };
    const std::string usual = usual_dataset(input_, names_);
    narrow([&](std::size_t at) { return names_[at] == usual; });
    narrow([&](std::size_t at) {
      return input_.purpose() == Purpose::vectors
                 ? is_vector_name(names_[at])
                 : is_one_of(names_[at], "ids neighbours neighbors_id");
    });
    if (places.size() > 1) {
      input_.fail({excerpt(names_[places[0]]), " and ", excerpt(names_[places[1]]),
                   " both hold vectors; choose one with ", input_.option("columns")});
    }
    if (!places.empty()) roles_.values = {take(places[0])};
    // Else some other column of numbers, such as a year, would be taken for the coordinates.
    for (std::size_t at = 0; places.empty() && at < fields_.size(); ++at) {
      if (input_.purpose() == Purpose::vectors && !taken_[at] && !fields_[at].rows &&
          !is_number(at) && is_vector_name(names_[at])) {
        input_.fail({excerpt(names_[at]), " does not hold a flat list of numbers in each row; ",
                     "save it as such, or name the coordinates with ", input_.option("columns")});
      }
    }
  }

  void take_id() {
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      const IdSource source = id_source_for(options_, names_[at]);
      const bool fractions = fields_[at].type == ColumnType::real && source < IdSource::named;
      if (!taken_[at] && is_plain(at) && !fractions && is_as_long(at) &&
          source > roles_.id_source) {
        roles_.id = at;
        roles_.id_source = source;
      }
    }
    if (roles_.id) take(*roles_.id);
  }

  void take_id_and_label() {
    if (!options_.id_column) take_id();
    if (options_.label_column) return;
    std::size_t best = std::string::npos;
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      const bool text = fields_[at].type == ColumnType::string;
      const std::size_t rank = std::min(label_rank(names_[at]), std::string::npos - (text ? 1 : 0));
      if (!taken_[at] && is_plain(at) && is_as_long(at) && rank < best) {
        best = rank;
        roles_.label = at;
      }
    }
    if (roles_.label) take(*roles_.label);
  }

  /// Without a field of vectors, each field of numbers is a coordinate, as in a data frame.
  void take_numbers() {
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      if (!taken_[at] && is_number(at) && id_source_for(names_[at]) == IdSource::none)
        roles_.values.push_back(take(at));
    }
    const bool arrays = !fields_.empty() && fields_[0].rows;
    if (roles_.values.empty() || (arrays && input_.purpose() == Purpose::vectors)) {
      input_.fail(
          {arrays ? "it holds no 2-D array of numbers" : "no column holds vectors or numbers",
           " (it has ", fields_.empty() ? "none" : listed(names_), ")"});
    }
    if (options_.expected_dim == roles_.values.size()) return;
    const std::size_t first = roles_.values[0];
    const auto numbered = [&](std::size_t at) {
      return !names_[at].empty() && is_digit(names_[at].back());
    };
    for (const std::size_t at : roles_.values) {
      if (fields_[at].type != fields_[first].type || numbered(at) != numbered(first)) {
        input_.fail({excerpt(names_[first]), " and ", excerpt(names_[at]),
                     " are unlike, so one may be no coordinate; name the coordinates with ",
                     input_.option("columns")});
      }
    }
  }

  const Input& input_;
  const ReadOptions& options_;
  const std::vector<Field>& fields_;
  std::vector<std::string> names_;
  std::vector<bool> taken_;
  FieldRoles roles_;
};

/// Passes on what a row has beside its values. `columns` are in the order of `other_fields`.
void add_others(RowCollector& rows, const FieldRoles& roles, std::span<Column> columns,
                std::size_t row) {
  const std::size_t number = rows.rows() - 1;
  auto column = columns.begin();
  if (roles.id) rows.add_id(number, text_at(*column++, row));
  if (roles.label) rows.add_label(number, text_at(*column++, row));
  if (roles.key) rows.add_key(number, text_at(*column++, row));
  for (AttributeCollector& attribute : rows.attributes())
    attribute.add_value(number, *column++, row);
}

std::vector<std::size_t> other_fields(const FieldRoles& roles) {
  std::vector<std::size_t> places;
  for (const Place& place : {roles.id, roles.label, roles.key}) {
    if (place) places.push_back(*place);
  }
  places.insert(places.end(), roles.attributes.begin(), roles.attributes.end());
  return places;
}

}  // namespace

VectorFile read_fields(Input& input, const ColumnarFile& file) {
  const FieldRoles roles = FieldChooser(input, file.fields).run();
  const std::vector<std::size_t> others = other_fields(roles);
  RowCollector rows(input, {}, "row");
  if (roles.id) rows.expect_ids(roles.id_source, file.fields[*roles.id].name);
  for (std::size_t i = 0; i < roles.attributes.size(); ++i) {
    rows.attributes()[i].rename(file.fields[roles.attributes[i]].name);
  }
  if (!roles.left_out.empty()) rows.note({"left out ", listed(roles.left_out)});

  constexpr std::size_t kStepBytes = std::size_t{1} << 20;
  Matrix first;  // Without rows: the type and dimension that all must have.
  for (std::size_t step = 1; rows.wants_more();) {
    const std::size_t wanted = std::min(step, input.max_rows() - rows.rows());
    FieldRows part = naming_file(input, [&] { return file.read(roles.values, others, wanted); });
    const Matrix& values = part.values;
    if (values.rows() == 0) break;
    if (rows.rows() == 0) first = Matrix(values.type(), 0, values.dim());
    if (values.dim() != first.dim() || values.type() != first.type()) {
      input.fail({"row ", rows.rows(), " has ", values.dim(), " values of ",
                  to_string(values.type()), ", but row 0 has ", first.dim(), " of ",
                  to_string(first.type())});
    }
    bool whole = values.rows() <= wanted && part.columns.size() == others.size();
    for (std::size_t i = 0; whole && i < others.size(); ++i) {
      whole = part.columns[i].size() == values.rows() &&
              part.columns[i].type == file.fields[others[i]].type;
    }
    if (!whole) input.fail({"the codec's columns are not those that were asked for"});
    for (std::size_t row = 0; row < values.rows(); ++row) {
      rows.add_row(values, row);
      add_others(rows, roles, part.columns, row);
    }
    step = std::clamp<std::size_t>(kStepBytes / values.row_bytes(), 1, 4096);
    if (file.fraction_read) input.set_fraction(file.fraction_read());
    input.tick();
  }
  return rows.finish();
}

VectorFile read_columnar(Input& input) {
  const auto& open = input.options().codecs.open_columnar;
  if (!open) {
    input.fail({input.is_folder() ? "this is a folder; if it holds Parquet or Arrow files, " : "",
                "this build cannot read Parquet or Arrow, but the Python package and its command "
                "can: pip install 'deltaemg[arrow]'"});
  }
  const SeekableFile bytes(input);
  return read_fields(input, naming_file(input, [&] { return open(bytes.path()); }));
}

}  // namespace deltaemg::formats
