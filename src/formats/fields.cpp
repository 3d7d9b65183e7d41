#include "formats/fields.hpp"

#include <algorithm>
#include <array>

#include "formats/datasets.hpp"
#include "formats/readers.hpp"
#include "formats/row_collector.hpp"
#include "formats/seekable_file.hpp"

namespace deltaemg::formats {
namespace {

std::vector<Heading> headings_of(const std::vector<Field>& fields) {
  // In the order of ColumnType.
  constexpr std::array kContents{Content::numbers, Content::numbers, Content::nothing,
                                 Content::text,    Content::other,   Content::other};
  std::vector<Heading> headings;
  for (const Field& field : fields) {
    const Content plain =
        field.type ? kContents.at(static_cast<std::size_t>(*field.type)) : Content::other;
    headings.push_back({field.name, field.vectors ? Content::vectors : plain});
  }
  return headings;
}

std::vector<std::size_t> other_fields(const Roles& roles) {
  std::vector<std::size_t> places;
  for (const Place& place : {roles.id, roles.label, roles.key}) {
    if (place) places.push_back(*place);
  }
  for (const AttributeChoice& choice : roles.attributes) places.push_back(choice.at);
  return places;
}

class FieldChooser {
 public:
  FieldChooser(const Input& input, const std::vector<Field>& fields)
      : input_(input),
        options_(input.options()),
        fields_(fields),
        chooser_(input, headings_of(fields), Naming::fields, 0) {
    for (const Field& field : fields) names_.push_back(field.name);
  }

  /// Tells `rows` too.
  Roles run(RowCollector& rows) && {
    check_given();
    if (input_.purpose() == Purpose::ids && roles_.values.empty()) take_list_of_ids();
    if (input_.purpose() != Purpose::vectors) roles_.id = roles_.label = std::nullopt;
    if (!input_.skips_vectors()) take_vectors();
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      if (!is_as_long(at)) chooser_.take(at);  // It describes other rows.
    }
    if (input_.purpose() == Purpose::vectors) guess_id();
    if (input_.purpose() == Purpose::vectors && !input_.skips_vectors()) chooser_.guess_label();
    if (!input_.skips_vectors() && roles_.values.empty()) take_numbers();
    for (const std::size_t at : other_fields(roles_)) check_length(at);
    std::vector<std::string> left_out;
    for (std::size_t at = 0; !input_.skips_vectors() && at < fields_.size(); ++at) {
      if (chooser_.is_free(at)) left_out.push_back(names_[at]);
    }
    rows.use(chooser_);
    // An archive may hold the queries too, under another name.
    if (is_archive()) rows.forget_coordinates();
    if (!left_out.empty()) rows.note({"left out ", listed(left_out)});
    return roles_;
  }

 private:
  [[nodiscard]] bool is_archive() const { return !fields_.empty() && fields_[0].rows; }
  [[nodiscard]] bool is_number(std::size_t at) const {
    return fields_[at].type == ColumnType::integer || fields_[at].type == ColumnType::real;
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

  void check_given() const {
    const auto check = [&](std::string_view option, Place at, ColumnType last, const char* lacks) {
      if (!at || (fields_[*at].type && *fields_[*at].type <= last)) return;
      // The one common cause of a field without a type in an archive of arrays.
      const bool objects = is_archive() && !fields_[*at].vectors;
      input_.refuse(
          option,
          {"names ", excerpt(names_[*at]), ", which holds ", lacks,
           objects
               ? "; if it holds Python objects, which are unsafe to load, save it with astype(str)"
               : ""});
    };
    check("id_column", roles_.id, ColumnType::string, "neither numbers nor strings");
    check("label_column", roles_.label, ColumnType::string, "neither numbers nor strings");
    check("key_column", roles_.key, ColumnType::string, "neither numbers nor strings");
    for (const AttributeChoice& choice : roles_.attributes) {
      check("attributes", choice.at, ColumnType::strings,
            "no numbers, Booleans, strings, timestamps or lists of strings");
    }
    for (const std::size_t at : roles_.values) {
      if (is_number(at) || (fields_[at].vectors && roles_.values.size() == 1)) continue;
      input_.refuse(options_.dataset ? "dataset" : "columns",
                    {"takes ", excerpt(names_[at]),
                     ", but must name one column of vectors, or columns of numbers"});
    }
  }

  void guess_id() {
    chooser_.guess_id([this](std::size_t at) {
      return fields_[at].type == ColumnType::real && chooser_.id_source_of(at) < IdSource::named;
    });
  }

  void take_list_of_ids() {
    guess_id();
    if (!roles_.id) return;
    roles_.values = {*roles_.id};
    if (!is_number(*roles_.id))
      input_.fail({excerpt(names_[*roles_.id]), " holds no numbers, so it holds no ids"});
  }

  void take_vectors() {
    if (chooser_.guess_vectors(usual_dataset(input_, names_))) return;
    // Else some other column of numbers, such as a year, would be taken for the coordinates.
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      if (input_.purpose() == Purpose::vectors && chooser_.is_free(at) && !is_archive() &&
          !is_number(at) && is_vector_name(names_[at])) {
        input_.fail({excerpt(names_[at]), " does not hold a flat list of numbers in each row; ",
                     "save it as such, or name the coordinates with ", input_.option("columns")});
      }
    }
  }

  /// Without a field of vectors, each field of numbers is a coordinate, as in a data frame.
  void take_numbers() {
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      if (chooser_.is_free(at) && is_number(at) && !fields_[at].index &&
          id_source_for(names_[at]) == IdSource::none)
        roles_.values.push_back(chooser_.take(at));
    }
    if (roles_.values.empty() || (is_archive() && input_.purpose() == Purpose::vectors)) {
      input_.fail(
          {is_archive() ? "it holds no 2-D array of numbers" : "no column holds vectors or numbers",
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
  RoleChooser chooser_;
  Roles& roles_ = chooser_.roles();
};

/// Passes on what a row has beside its values. `columns` are in the order of `other_fields`.
void add_others(RowCollector& rows, const std::vector<Field>& fields, const Roles& roles,
                std::span<Column> columns, std::size_t row) {
  const std::size_t number = rows.rows() - 1;
  auto column = columns.begin();
  if (roles.id) rows.add_id(number, text_at(*column++, row));
  if (roles.label) rows.add_label(number, text_at(*column++, row));
  if (roles.key) rows.add_key(number, text_at(*column++, row));
  for (std::size_t i = 0; i < roles.attributes.size(); ++i)
    rows.attributes()[i].add_value(number, *fields[roles.attributes[i].at].type, *column++, row);
}

}  // namespace

VectorFile read_fields(Input& input, const ColumnarFile& file) {
  RowCollector rows(input, {}, "row");
  const Roles roles = FieldChooser(input, file.fields).run(rows);
  const std::vector<std::size_t> others = other_fields(roles);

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
              (part.columns[i].type == file.fields[others[i]].type ||
               part.columns[i].type == ColumnType::string);
    }
    if (!whole) input.fail({"the codec's columns are not those that were asked for"});
    for (std::size_t row = 0; row < values.rows(); ++row) {
      rows.add_row(values, row);
      add_others(rows, file.fields, roles, part.columns, row);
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
