// Files that store their columns' names and types: Parquet, Arrow, .npz and .safetensors.
#include <algorithm>

#include "formats/readers.hpp"
#include "formats/row_collector.hpp"

namespace deltaemg::formats {
namespace {

Content content_in(const Field& field) {
  if (field.vectors) return Content::vectors;
  if (field.type == ColumnType::integer || field.type == ColumnType::real) return Content::numbers;
  if (field.type == ColumnType::boolean) return Content::nothing;
  return field.type == ColumnType::string ? Content::text : Content::other;
}

std::vector<Heading> headings_of(const std::vector<Field>& fields) {
  std::vector<Heading> headings;
  for (const Field& field : fields) headings.push_back({field.name, content_in(field)});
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
      : input_(input), fields_(fields), chooser_(input, headings_of(fields), Naming::fields, 0) {}

  /// Tells `rows` too.
  Roles run(RowCollector& rows) && {
    check_given();
    if (input_.purpose() != Purpose::vectors || input_.skips_vectors()) guess_id();
    if (!input_.skips_vectors()) take_vectors();
    for (const std::size_t at : other_fields(roles_)) {
      if (is_as_long(at)) continue;
      const Field& vectors = fields_[roles_.values[0]];
      input_.fail({excerpt(names_[at]), " has ", fields_[at].rows.value_or(0), " rows, but ",
                   excerpt(vectors.name), " has ", vectors.rows.value_or(0)});
    }
    rows.use(chooser_);
    // An archive may hold the queries too, under another name.
    if (is_archive()) rows.forget_coordinates();
    return roles_;
  }

 private:
  [[nodiscard]] bool is_archive() const { return !fields_.empty() && fields_[0].rows; }
  [[nodiscard]] bool is_number(std::size_t at) const {
    return content_in(fields_[at]) == Content::numbers;
  }
  [[nodiscard]] bool is_as_long(std::size_t at) const {
    return roles_.values.empty() || fields_[at].rows == fields_[roles_.values[0]].rows;
  }

  void check_given() const {
    const auto check = [&](std::string_view option, Place at) {
      const bool attribute = option == "attributes";
      if (!at || (attribute ? fields_[*at].type.has_value() : is_scalar(content_in(fields_[*at]))))
        return;
      // The one common cause of a field without a type in an archive of arrays.
      const bool objects = is_archive() && !fields_[*at].vectors;
      input_.refuse(
          option,
          {"names ", excerpt(names_[*at]), ", which holds ",
           attribute ? "no numbers, Booleans, strings, timestamps or lists of strings"
                     : "neither numbers nor strings",
           objects
               ? "; if it holds Python objects, which are unsafe to load, save it with astype(str)"
               : ""});
    };
    check("id_column", roles_.id);
    check("label_column", roles_.label);
    check("key_column", roles_.key);
    for (const AttributeChoice& choice : roles_.attributes) check("attributes", choice.at);
    for (const std::size_t at : roles_.values) {
      if (is_number(at) || (fields_[at].vectors && roles_.values.size() == 1)) continue;
      input_.refuse(input_.options().dataset ? "dataset" : "columns",
                    {"takes ", excerpt(names_[at]),
                     ", but must name one column of vectors, or columns of numbers"});
    }
  }

  void guess_id() {
    chooser_.guess_id([this](std::size_t at) {
      return fields_[at].type == ColumnType::real && chooser_.id_source_of(at) < IdSource::named;
    });
    if (!roles_.values.empty() && is_scalar(content_in(fields_[roles_.values[0]])) &&
        !is_number(roles_.values[0]))
      input_.fail({excerpt(names_[roles_.values[0]]), " holds no numbers, so it holds no ids"});
  }

  void take_vectors() {
    const bool found = chooser_.guess_vectors(usual_dataset(input_, names_));
    for (std::size_t at = 0; at < fields_.size(); ++at) {
      if (!is_as_long(at)) chooser_.take(at);  // It describes other rows.
      // Else some other column of numbers, such as a year, would be taken for the coordinates.
      if (!found && input_.purpose() == Purpose::vectors && chooser_.is_free(at) && !is_archive() &&
          !is_number(at) && is_vector_name(names_[at])) {
        input_.fail({excerpt(names_[at]), " does not hold a flat list of numbers in each row; ",
                     "save it as such, or name the coordinates with ", input_.option("columns")});
      }
    }
    if (input_.purpose() == Purpose::vectors) {
      guess_id();
      chooser_.guess_label();
    }
    if (!found) take_numbers();
    chooser_.note_left_out();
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
    if (input_.options().expected_dim == roles_.values.size()) return;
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
  const std::vector<Field>& fields_;
  RoleChooser chooser_;
  std::vector<std::string> names_ = chooser_.names();
  Roles& roles_ = chooser_.roles();
};

}  // namespace

VectorFile read_fields(Input& input, const ColumnarFile& file) {
  RowCollector rows(input);
  const Roles roles = FieldChooser(input, file.fields).run(rows);
  const std::vector<std::size_t> others = other_fields(roles);

  constexpr std::size_t kStepBytes = std::size_t{1} << 20;
  Matrix first;  // Without rows: the type and dimension that all must have.
  for (std::size_t step = 1; rows.wants_more();) {
    const std::size_t wanted = std::min(step, input.max_rows() - rows.rows());
    FieldRows part = file.read(roles.values, others, wanted);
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
      std::copy_n(values.data() + row * values.row_bytes(), values.row_bytes(),
                  rows.start_row(values.type(), values.dim()));
      const std::size_t number = rows.rows() - 1;
      auto column = part.columns.begin();  // In the order of `other_fields`.
      if (roles.id) rows.add_id(number, text_at(*column++, row));
      if (roles.label) rows.add_label(number, text_at(*column++, row));
      if (roles.key) rows.add_key(number, text_at(*column++, row));
      for (std::size_t i = 0; i < roles.attributes.size(); ++i)
        rows.attributes()[i].add_value(number, *file.fields[roles.attributes[i].at].type, *column++,
                                       row);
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
  return read_fields(input, open(bytes.path()));
}

}  // namespace deltaemg::formats
