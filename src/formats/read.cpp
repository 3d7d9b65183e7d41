// The public readers: check the options, then hand the file to its format's reader.
#include <algorithm>
#include <array>
#include <cstring>

#include "formats/decoder.hpp"
#include "formats/detect.hpp"
#include "formats/id_lists.hpp"
#include "formats/numbers.hpp"
#include "formats/readers.hpp"
#include "formats/row_collector.hpp"
#include "formats/text_reader.hpp"

namespace deltaemg {
namespace formats {
namespace {

/// The options that a family has a use for, beside `format` and `max_rows`.
std::string_view options_of(Family family) {
  switch (family) {
    case Family::hdf5:
      return "dataset";
    case Family::npz:
    case Family::safetensors:
      return "dataset no_labels label_column id_column columns key_column attributes date_order";
    case Family::columnar:
      return "no_labels label_column id_column columns key_column attributes date_order";
    case Family::word2vec:
      return "encoding no_labels";
    case Family::words:
      return "encoding skip_lines no_labels";
    case Family::json:
      return "encoding skip_lines no_labels label_column id_column columns key_column attributes "
             "date_order";
    case Family::table:
    case Family::text:
      return "encoding skip_lines no_labels label_column id_column columns header delimiter "
             "decimal key_column attributes date_order";
    default:
      return "";
  }
}

/// The first option that is set, and that the family has no use for.
std::string_view useless_option(const ReadOptions& options, Family family) {
  const bool no_labels = options.label_column == "none";
  const std::array<std::pair<std::string_view, bool>, 13> set{{
      {"dataset", options.dataset.has_value()},
      {"header", options.header.has_value()},
      {"skip_lines", options.skip_lines.has_value()},
      {"id_column", options.id_column.has_value()},
      {"label_column", options.label_column && !no_labels},
      {"no_labels", no_labels},
      {"key_column", options.key_column.has_value()},
      {"attributes", options.attributes.has_value()},
      {"date_order", options.date_order.has_value()},
      {"columns", options.columns.has_value()},
      {"delimiter", options.delimiter.has_value()},
      {"decimal", options.decimal.has_value()},
      {"encoding", options.encoding.has_value()},
  }};
  for (const auto& [name, is_set] : set) {
    if (is_set && !is_one_of(name, options_of(family)))
      return name == "no_labels" ? "label_column" : name;
  }
  return "";
}

Matrix read_matrix(Input& input, const Format& format) {
  if (format.family == Family::vecs) return read_vecs(input, format.type);
  if (format.family == Family::bin) return read_bin(input, format.type);
  return format.family == Family::npy ? read_npy(input) : read_idx(input);
}

VectorFile read_text(Input& input, Family family) {
  const bool shortened = has_shortened_numbers(input.peek(4096));
  try {
    TextReader text(input);
    if (family == Family::json) return read_json(text);
    if (family == Family::words) return read_words(text);
    return read_table(text, input.purpose() == Purpose::vectors && !input.skips_vectors() &&
                                useless_option(input.options(), Family::words).empty());
  } catch (const FormatError& error) {
    // A printed array breaks some other rule first, but mending that would not help.
    const std::string_view message = error.what();
    if (!shortened || message.find("'...'") != std::string_view::npos) throw;
    throw FormatError(concat({message, "; its vectors also seem to have been shortened with '...' ",
                              "when they were saved, so save them again as lists"}));
  }
}

VectorFile read_any(Input& input) {
  if (input.purpose() != Purpose::vectors &&
      (input.options().key_column || input.options().attributes)) {
    input.refuse(input.options().key_column ? "key_column" : "attributes",
                 {"does not apply to a file of ids"});
  }
  if (!input.is_folder() && input.peek(1).empty()) {
    if (input.purpose() == Purpose::ids) return {};
    input.fail({"the file is empty"});
  }
  const Format& format = detect_format(input);
  if (input.is_folder() && format.family != Family::columnar) {
    input.fail({"this is a folder, and only those of Parquet or Arrow files are read"});
  }
  if (input.skips_vectors() && options_of(format.family).find("dataset") == 0)
    input.fail({"attributes by themselves are read from CSV, JSON Lines, Parquet or Arrow"});
  const std::string_view useless = useless_option(input.options(), format.family);
  if (!useless.empty()) {
    input.refuse(useless,
                 {"does not apply to the format ", format.names.substr(0, format.names.find(' '))});
  }
  if (format.family == Family::hdf5) return read_hdf5(input);
  if (format.family == Family::npz) return read_npz(input);
  if (format.family == Family::safetensors) return read_safetensors(input);
  if (format.family == Family::columnar) return read_columnar(input);
  if (format.family == Family::word2vec) return read_word2vec(input);
  if (format.family >= Family::words) return read_text(input, format.family);
  VectorFile file;
  file.values = read_matrix(input, format);
  return file;
}

}  // namespace
}  // namespace formats

void validate(const ReadOptions& options) {
  using formats::is_one_of;
  const auto require = [&](bool holds, std::string_view name, std::string_view rule) {
    if (!holds)
      throw InvalidArgument(
          formats::concat({formats::spell_option(options, name), " must ", rule}));
  };
  if (options.format) formats::format_named(*options.format);
  require(options.max_rows.value_or(1) >= 1, "max_rows", "be at least 1");
  require(options.skip_lines.value_or(0) >= 0, "skip_lines", "be at least 0");
  require(options.dataset != "", "dataset", "not be empty");
  require(options.id_column != "", "id_column", "not be empty");
  require(options.label_column != "", "label_column", "not be empty");
  require(options.key_column != "", "key_column", "not be empty");
  formats::parse_attribute_list(options);
  require(options.columns != "", "columns", "not be empty");
  require(is_one_of(options.decimal.value_or("."), ". ,"), "decimal", "be '.' or ','");
  require(options.encoding != "", "encoding", "not be empty");
  if (options.encoding)
    (void)formats::Decoder(*options.encoding, formats::spell_option(options, "encoding"));
  require(is_one_of(options.date_order.value_or("dmy"), "dmy mdy ymd"), "date_order",
          "be dmy, mdy or ymd");
  const std::string delimiter = options.delimiter.value_or(",");
  const bool one =
      delimiter.size() == 1 && delimiter.find_first_of("0123456789+-.eE\"[]{}\r\n") != 0;
  require(one || is_one_of(delimiter, "tab \\t space"), "delimiter",
          "be 'tab', 'space', or one character that is no part of a number or a quote");
}

VectorFile read_vectors(const Source& source, const ReadOptions& options) {
  validate(options);
  formats::Input input(source, options, formats::Purpose::vectors);
  return formats::read_any(input);
}

void read_batches(const Source& source, const ReadOptions& options, std::size_t batch_bytes,
                  const std::function<void(VectorFile&)>& take) {
  validate(options);
  if (batch_bytes == 0) throw InvalidArgument("batch_bytes must be at least 1");
  if (!take) throw InvalidArgument("take must be a function");
  formats::Input input(source, options, formats::Purpose::vectors, {batch_bytes, std::cref(take)});
  input.hand_over(formats::read_any(input));
}

VectorFile read_attributes(const Source& source, const ReadOptions& options) {
  validate(options);
  formats::Input input(source, options, formats::Purpose::vectors);
  const auto refuse_none = [&] { input.refuse("attributes", {"must name the columns to read"}); };
  if (!options.attributes && options.remembered.attributes.empty()) refuse_none();
  if (options.columns || options.label_column)
    input.refuse(options.columns ? "columns" : "label_column", {"does not apply to attributes"});
  input.skip_vectors();
  VectorFile file = formats::read_any(input);
  if (file.attributes.empty()) refuse_none();
  if (file.ids.empty() && file.keys.empty()) {
    input.fail({"no column names the rows; pass ", input.option("key_column"), " or ",
                input.option("id_column")});
  }
  file.values = {};
  file.labels = {};
  file.roles.label = {};
  file.roles.coordinates = {};
  return file;
}

std::vector<Id> read_ids(const Source& source, const ReadOptions& options) {
  validate(options);
  formats::Input input(source, options, formats::Purpose::ids);
  const Matrix values = formats::read_any(input).values;
  if (values.rows() > 1 && values.dim() > 1) {
    input.fail({"it has ", values.rows(), " rows of ", values.dim(),
                " values, but a list of ids is one row or column; in a table, choose it with ",
                input.option("id_column")});
  }
  const Matrix checked = formats::to_ids(input, values, 0);
  std::vector<Id> ids(checked.rows() * checked.dim());
  if (!ids.empty()) std::memcpy(ids.data(), checked.data(), ids.size() * sizeof(Id));
  return ids;
}

std::vector<std::string> read_labels(const Source& source, const ReadOptions& options) {
  validate(options);
  formats::Input input(source, options, formats::Purpose::vectors);
  std::string_view useless = formats::useless_option(options, formats::Family::words);
  if (options.format || options.label_column) useless = options.format ? "format" : "label_column";
  if (!useless.empty()) input.refuse(useless, {"does not apply to a list of labels"});
  if (input.is_folder()) input.fail({"this is a folder, not a list of labels"});
  formats::TextReader text(input);
  std::vector<std::string> labels;
  for (std::string_view line; labels.size() < input.max_rows() && text.next_line(line);) {
    input.check_shape(labels.size() + 1, 1);
    labels.push_back(formats::checked_label(input, "line", text.line_number(), line));
  }
  return labels;
}

Matrix read_truth(const Source& source, const ReadOptions& options) {
  validate(options);
  formats::Input input(source, options, formats::Purpose::truth);
  return formats::to_ids(input, formats::read_any(input).values, -1);
}

}  // namespace deltaemg
