#include "readers.hpp"

#include <algorithm>

#include "arrays.hpp"
#include "define.hpp"
#include "options.hpp"
#include "progress.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

constexpr std::size_t kMaxReadBytes = std::size_t{1} << 20;  // Each read is copied once more.

// `read` is the method of a binary file.
ByteSource to_byte_source(nb::object read) {
  return [read = share(std::move(read))](char* out, std::size_t size) {
    const GilHeld held;
    const nb::object chunk = (*read)(std::min(size, kMaxReadBytes));
    if (!PyBytes_Check(chunk.ptr())) refuse_type("what the file reads", "bytes", chunk);
    const auto bytes = nb::borrow<nb::bytes>(chunk);
    if (bytes.size() > size) throw InvalidArgument("the file read more bytes than were asked for");
    std::copy_n(bytes.c_str(), bytes.size(), out);
    return bytes.size();
  };
}

nb::object to_read_method(ByteSource source) {
  return nb::cpp_function([source = std::move(source)](std::size_t size) {
    std::string bytes(size, '\0');
    const std::size_t count = without_gil([&] { return source(bytes.data(), size); });
    return nb::bytes(bytes.data(), count);
  });
}

Hdf5File to_hdf5_file(const nb::object& file) {
  Hdf5File result;
  for (const nb::handle name : file.attr("datasets")) {
    result.datasets.push_back(to_text(name, "a dataset's name"));
  }
  result.distance = to_text(file.attr("distance"), "the attribute distance");
  result.read = [shared = share(file)](const std::string& dataset, std::size_t max_rows) {
    const GilHeld held;
    return to_matrix(shared->attr("read")(to_python(dataset), max_rows));
  };
  return result;
}

template <auto Read>
auto read_from(nb::handle path, nb::handle read, const nb::dict& keywords, nb::handle codecs,
               nb::handle progress) {
  const Source source = read.is_none() ? Source(to_path(path))
                                       : Source(to_byte_source(nb::borrow(read)), to_path(path));
  ReadOptions options = to_read_options(keywords);
  options.codecs = to_codecs(codecs);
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

Codecs to_codecs(nb::handle codecs) {
  const auto shared = share(nb::borrow(codecs));
  return {
      .gunzip =
          [shared](ByteSource compressed) {
            const GilHeld held;
            return to_byte_source(shared->attr("gunzip")(to_read_method(std::move(compressed))));
          },
      .open_hdf5 =
          [shared](const std::filesystem::path& path) {
            const GilHeld held;
            return to_hdf5_file(shared->attr("Hdf5File")(to_python_path(path)));
          }};
}

void bind_readers(nb::module_& module) {
  define_function(module, "read_vectors", reader<&read_vectors>);
  define_function(module, "read_ids", reader<&read_ids>);
  define_function(module, "read_truth", reader<&read_truth>);
}

}  // namespace deltaemg::python
