#include "readers.hpp"

#include "arrays.hpp"
#include "codecs.hpp"
#include "define.hpp"
#include "deltaemg/options.hpp"
#include "options.hpp"
#include "progress.hpp"
#include "rows.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

template <class Read>
auto read_from(Read read_source, nb::handle path, nb::handle read, const nb::dict& keywords,
               nb::handle codecs, nb::handle progress) {
  const Source source = read.is_none() ? Source(to_path(path))
                                       : Source(to_byte_source(nb::borrow(read)), to_path(path));
  ReadOptions options = to_read_options(keywords);
  options.key_column = unless_none(to_text, keywords.attr("get")("key_column"), "key_column");
  options.attributes = unless_none(to_text, keywords.attr("get")("attributes"), "attributes");
  options.date_order = unless_none(to_text, keywords.attr("get")("date_order"), "date_order");
  options.codecs = to_codecs(codecs, codecs.attr("FormatError").ptr());
  return watched(progress, [&](const auto& callback) {
    options.progress = callback;
    return read_source(source, options);
  });
}

/// Its name, its type, its values, and a byte for each row that says whether the value is missing.
nb::tuple pack_attribute(Column column) {
  nb::object values;
  if (column.type == ColumnType::real) {
    values = to_array(std::move(column.reals));
  } else if (column.type == ColumnType::string) {
    values = to_list(column.strings);
  } else if (column.type == ColumnType::strings) {
    nb::list lists;
    for (const auto& list : column.lists) lists.append(to_list(list));
    values = lists;
  } else {
    values = to_array(std::move(column.integers));
  }
  const std::string missing(column.missing.begin(), column.missing.end());
  return nb::make_tuple(to_python(column.name), to_python(to_string(column.type)), values,
                        nb::bytes(missing.data(), missing.size()));
}

nb::tuple to_python_value(VectorFile file) {
  nb::list attributes;
  for (Column& column : file.attributes) attributes.append(pack_attribute(std::move(column)));
  const nb::object none = nb::none();
  return nb::make_tuple(
      to_array(std::move(file.values)), file.ids.empty() ? none : to_array(std::move(file.ids)),
      file.labels.empty() ? none : nb::object(to_list(file.labels)),
      file.metric ? nb::object(to_python(to_string(*file.metric))) : none, to_list(file.notes),
      file.keys.empty() ? none : nb::object(to_list(file.keys)), attributes,
      file.unknown_metric.empty() ? none : nb::object(to_python(file.unknown_metric)),
      from_roles(file.roles));
}

nb::object to_python_value(const std::vector<std::string>& labels) { return to_list(labels); }

template <class Values>
nb::object to_python_value(Values values) {
  return to_array(std::move(values));
}

template <auto Read>
nb::object reader(nb::handle path, nb::handle read, const nb::dict& keywords, nb::handle codecs,
                  nb::handle progress) {
  return to_python_value(read_from(Read, path, read, keywords, codecs, progress));
}

void batch_reader(nb::handle path, nb::handle read, const nb::dict& keywords, nb::handle codecs,
                  nb::handle progress, nb::handle batch_bytes, nb::handle take) {
  const std::size_t bytes = to_unsigned(batch_bytes, "batch_bytes");
  const auto read_source = [&](const Source& source, const ReadOptions& options) {
    read_batches(source, options, bytes, [&](VectorFile& batch) {
      const GilHeld held;
      take(to_python_value(std::move(batch)));
    });
  };
  read_from(read_source, path, read, keywords, codecs, progress);
}

}  // namespace

void bind_readers(nb::module_& module) {
  module.attr("MAX_DIM") = kMaxDim;
  module.attr("MAX_VECTORS") = kMaxVectors;
  define_function(module, "read_vectors", reader<&read_vectors>);
  define_function(module, "read_batches", batch_reader);
  define_function(module, "widen_bfloat16", widen_bfloat16);
  define_function(module, "read_ids", reader<&read_ids>);
  define_function(module, "read_labels", reader<&read_labels>);
  define_function(module, "read_truth", reader<&read_truth>);
}

}  // namespace deltaemg::python
