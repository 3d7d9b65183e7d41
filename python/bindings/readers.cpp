#include "readers.hpp"

#include "arrays.hpp"
#include "codecs.hpp"
#include "define.hpp"
#include "deltaemg/options.hpp"
#include "options.hpp"
#include "progress.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

template <auto Read>
auto read_from(nb::handle path, nb::handle read, const nb::dict& keywords, nb::handle codecs,
               nb::handle progress) {
  const Source source = read.is_none() ? Source(to_path(path))
                                       : Source(to_byte_source(nb::borrow(read)), to_path(path));
  ReadOptions options = to_read_options(keywords);
  options.codecs = to_codecs(codecs, codecs.attr("FormatError").ptr());
  return watched(progress, [&](const auto& callback) {
    options.progress = callback;
    return Read(source, options);
  });
}

nb::tuple to_python_value(VectorFile file) {
  const nb::object none = nb::none();
  return nb::make_tuple(
      to_array(std::move(file.values)), file.ids.empty() ? none : to_array(std::move(file.ids)),
      file.labels.empty() ? none : nb::object(to_list(file.labels)),
      file.metric ? nb::object(to_python(to_string(*file.metric))) : none, to_list(file.notes));
}

nb::object to_python_value(const std::vector<std::string>& labels) { return to_list(labels); }

template <class Values>
nb::object to_python_value(Values values) {
  return to_array(std::move(values));
}

template <auto Read>
nb::object reader(nb::handle path, nb::handle read, const nb::dict& keywords, nb::handle codecs,
                  nb::handle progress) {
  return to_python_value(read_from<Read>(path, read, keywords, codecs, progress));
}

}  // namespace

void bind_readers(nb::module_& module) {
  module.attr("MAX_DIM") = kMaxDim;
  module.attr("MAX_VECTORS") = kMaxVectors;
  define_function(module, "read_vectors", reader<&read_vectors>);
  define_function(module, "read_ids", reader<&read_ids>);
  define_function(module, "read_labels", reader<&read_labels>);
  define_function(module, "read_truth", reader<&read_truth>);
}

}  // namespace deltaemg::python
