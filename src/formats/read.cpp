// The public readers: check the options, then hand the file to its format's reader.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <iterator>

#include "formats/readers.hpp"
#include "formats/row_collector.hpp"
#include "formats/scalars.hpp"
#include "formats/text/text_reader.hpp"

namespace deltaemg {
namespace formats {
namespace {

VectorFile read_any(Input& input) {
  const ReadOptions& options = input.options();
  if (input.purpose() != Purpose::vectors && (options.key_column || options.attributes))
    input.refuse(options.key_column ? "key_column" : "attributes",
                 {"does not apply to a file of ids"});
  if (!input.is_folder() && input.peek(1).empty()) {
    if (input.purpose() == Purpose::ids) return {};
    input.fail({"the file is empty"});
  }
  const Format& format = detect_format(input);
  if (input.is_folder() && format.read != read_columnar)
    input.fail({"this is a folder, and only those of Parquet or Arrow files are read"});
  if (input.skips_vectors() && is_one_of("dataset", format.options))
    input.fail({"attributes by themselves are read from CSV, JSON Lines, Parquet or Arrow"});
  const std::string_view useless = input.useless_option(concat({"format ", format.options}));
  if (!useless.empty()) input.refuse(useless, {"does not apply to the format ", format.name()});

  const bool shortened =
      is_one_of("skip_lines", format.options) && has_shortened_numbers(input.glance(4096));
  try {
    VectorFile file = format.read(input);
    file.notes = input.take_notes();
    return file;
  } catch (const FormatError& error) {
    if (input.taking()) throw;
    const std::string message = printable(error.what());
    // A codec does not know the file's name.
    if (!message.starts_with(printable(input.path().string()) + ": ")) input.fail({message});
    // A printed array breaks some other rule first, but mending that would not help.
    if (!shortened || message.find("'...'") != std::string::npos) throw;
    throw FormatError(message +
                      "; its vectors also seem to have been shortened with '...' when they were "
                      "saved, so save them again as lists");
  }
}

/// The file's values as int64. Throws for one that is not a whole number from `smallest` up.
Matrix read_whole_numbers(Input& input, Id smallest) {
  const Matrix values = read_any(input).values;
  if (input.purpose() == Purpose::ids && values.rows() > 1 && values.dim() > 1) {
    input.fail({"it has ", values.rows(), " rows of ", values.dim(),
                " values, but a list of ids is one row or column; in a table, choose it with ",
                input.option("id_column")});
  }
  const int short_digits = values.type() == Scalar::float16 ? 11 : 8;
  const bool half = size_of(values.type()) == 2;
  const auto as_id = [=]<class T>(T value) -> std::optional<Id> {
    if constexpr (std::is_floating_point_v<T>) {
      // Beyond this, the type has not kept every digit.
      const double exact = std::ldexp(1.0, half ? short_digits : std::numeric_limits<T>::digits);
      if (!(std::abs(value) < exact) || value != std::floor(value)) return std::nullopt;
    } else if (std::cmp_greater(value, std::numeric_limits<Id>::max())) {
      return std::nullopt;
    }
    return static_cast<Id>(value);
  };
  Matrix ids(Scalar::int64, values.rows(), values.dim());
  for (std::size_t i = 0; i < values.rows() * values.dim(); ++i) {
    const std::optional<Id> id = with_value(values, i, as_id);
    if (!id || *id < smallest) {
      input.fail({"row ", i / values.dim(), ": ",
                  with_value(values, i, [](auto value) { return std::to_string(value); }), kNoId});
    }
    store(ids.data() + i * sizeof(Id), *id);
  }
  return ids;
}

}  // namespace

std::string usual_dataset(const Input& input, const std::vector<std::string>& names) {
  if (input.purpose() == Purpose::ids) return "ids";
  if (input.purpose() == Purpose::truth) return "neighbors";
  const bool learn = std::find(names.begin(), names.end(), "learn") != names.end();
  if (input.options().calibration && learn) return "learn";
  return input.options().queries || input.options().calibration ? "test" : "train";
}

}  // namespace formats

using namespace formats;

void validate(const ReadOptions& options) {
  const auto require = [&](bool holds, std::string_view name, std::string_view rule) {
    if (!holds) throw InvalidArgument(concat({spell_option(options, name), " must ", rule}));
  };
  if (options.format) format_named(*options.format);
  require(options.max_rows.value_or(1) >= 1, "max_rows", "be at least 1");
  require(options.skip_lines.value_or(0) >= 0, "skip_lines", "be at least 0");
  for (const auto& [name, member] : kTextOptions)
    require(options.*member != "", name, "not be empty");
  parse_attribute_list(options);
  require(is_one_of(options.decimal.value_or("."), ". ,"), "decimal", "be '.' or ','");
  if (options.encoding) (void)Decoder(*options.encoding, spell_option(options, "encoding"));
  require(is_one_of(options.date_order.value_or("dmy"), "dmy mdy ymd"), "date_order",
          "be dmy, mdy or ymd");
  const std::string delimiter = options.delimiter.value_or(",");
  const bool one =
      delimiter.size() == 1 && delimiter.find_first_of("0123456789+-.eE\"[]{}\r\n") != 0;
  require(one || is_one_of(delimiter, "tab \\t space"), "delimiter",
          "be 'tab', 'space', or one character that is no part of a number or a quote");
}

VectorFile read_vectors(const Source& source, const ReadOptions& options) {
  Input input(source, options, Purpose::vectors);
  return read_any(input);
}

void read_batches(const Source& source, const ReadOptions& options, std::size_t batch_bytes,
                  const std::function<void(VectorFile&)>& take) {
  if (batch_bytes == 0) throw InvalidArgument("batch_bytes must be at least 1");
  if (!take) throw InvalidArgument("take must be a function");
  Input input(source, options, Purpose::vectors, {batch_bytes, std::cref(take)});
  VectorFile last = read_any(input);
  take(last);
}

VectorFile read_attributes(const Source& source, const ReadOptions& options) {
  Input input(source, options, Purpose::vectors);
  const auto refuse_none = [&] { input.refuse("attributes", {"must name the columns to read"}); };
  if (!options.attributes && options.remembered.attributes.empty()) refuse_none();
  if (options.columns || options.label_column)
    input.refuse(options.columns ? "columns" : "label_column", {"does not apply to attributes"});
  input.skip_vectors();
  VectorFile file = read_any(input);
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
  Input input(source, options, Purpose::ids);
  const Matrix checked = read_whole_numbers(input, 0);
  std::vector<Id> ids(checked.rows() * checked.dim());
  if (!ids.empty()) std::memcpy(ids.data(), checked.data(), ids.size() * sizeof(Id));
  return ids;
}

void read_label_batches(const Source& source, const ReadOptions& options,
                        const std::function<void(std::vector<std::string>&)>& take) {
  constexpr std::size_t kBatch = 4096;
  Input input(source, options, Purpose::vectors);
  const std::string_view useless = input.useless_option("encoding skip_lines");
  if (!useless.empty()) input.refuse(useless, {"does not apply to a list of labels"});
  if (input.is_folder()) input.fail({"this is a folder, not a list of labels"});
  TextReader text(input);
  std::vector<std::string> labels;
  const auto hand_over = [&] {
    if (!labels.empty()) take(labels);
    labels.clear();
  };
  text.before_waiting(hand_over);
  std::string_view line;
  for (std::size_t count = 0; count < input.max_rows() && text.next_line(line);) {
    input.check_shape(++count, 1);
    labels.push_back(checked_label(input, text.line_number(), line));
    if (labels.size() == kBatch) hand_over();
  }
  hand_over();
}

std::vector<std::string> read_labels(const Source& source, const ReadOptions& options) {
  std::vector<std::string> all;
  read_label_batches(source, options, [&](std::vector<std::string>& labels) {
    std::ranges::move(labels, std::back_inserter(all));
  });
  return all;
}

Matrix read_truth(const Source& source, const ReadOptions& options) {
  Input input(source, options, Purpose::truth);
  return read_whole_numbers(input, -1);
}

}  // namespace deltaemg
