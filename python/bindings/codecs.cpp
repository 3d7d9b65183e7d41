#include "codecs.hpp"

#include <algorithm>
#include <exception>

#include "arrays.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

constexpr std::size_t kMaxReadBytes = std::size_t{1} << 20;  // Each read is copied once more.

template <class Call>
auto in_python(nb::handle bad_file, Call call) {
  const GilHeld held;
  try {
    return call();
  } catch (const nb::python_error& error) {
    if (!error.matches(bad_file)) throw;
    throw FormatError(nb::str(error.value()).c_str());
  }
}

ByteSource gunzip(nb::handle module, nb::handle bad_file, ByteSource compressed) {
  // An error in reading the file goes round Python, so that it keeps its type.
  const auto failure = std::make_shared<std::exception_ptr>();
  const auto read = [failure, source = std::move(compressed)](std::size_t size) {
    std::string bytes(size, '\0');
    try {
      return nb::bytes(bytes.data(), without_gil([&] { return source(bytes.data(), size); }));
    } catch (const std::exception&) {
      *failure = std::current_exception();
      throw nb::value_error("the file could not be read");
    }
  };
  return [failure, bad_file, plain = to_byte_source(module.attr("gunzip")(nb::cpp_function(read)))](
             char* out, std::size_t size) {
    try {
      return in_python(bad_file, [&] { return plain(out, size); });
    } catch (const std::exception&) {
      if (*failure) std::rethrow_exception(*failure);
      throw;
    }
  };
}

Hdf5File open_hdf5(nb::handle module, nb::handle bad_file, const std::filesystem::path& path) {
  const nb::object file = module.attr("Hdf5File")(to_python_path(path));
  Hdf5File result;
  for (const nb::handle name : file.attr("datasets")) {
    result.datasets.push_back(to_text(name, "a dataset's name"));
  }
  result.distance = to_text(file.attr("distance"), "the attribute distance");
  result.read = [shared = share(file), bad_file](const std::string& dataset, std::size_t max_rows) {
    return in_python(bad_file,
                     [&] { return to_matrix(shared->attr("read")(to_python(dataset), max_rows)); });
  };
  return result;
}

}  // namespace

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

Codecs to_codecs(nb::handle module, nb::handle bad_file) {
  Codecs codecs;
  codecs.gunzip = [=](ByteSource compressed) {
    return in_python(bad_file, [&] { return gunzip(module, bad_file, std::move(compressed)); });
  };
  codecs.open_hdf5 = [=](const std::filesystem::path& path) {
    return in_python(bad_file, [&] { return open_hdf5(module, bad_file, path); });
  };
  return codecs;
}

}  // namespace deltaemg::python
