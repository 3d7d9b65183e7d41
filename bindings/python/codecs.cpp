// Streams, gzip, zip, HDF5, Parquet and Arrow from Python, so that the wheel links none of their
// libraries.
#include <algorithm>
#include <exception>

#include "convert.hpp"

namespace deltaemg::python {
namespace {

// Each read is copied once more. With larger ones, malloc takes fresh pages for every copy.
constexpr std::size_t kMaxReadBytes = std::size_t{1} << 17;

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

nb::object codec(const char* name) {
  return nb::module_::import_("deltaemg._files.codecs").attr(name);
}

/// `read` is the method of a binary file.
ByteSource byte_source(nb::object read) {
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

ByteSource gunzip(nb::handle bad_file, ByteSource compressed) {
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
  return [failure, bad_file, plain = byte_source(codec("gunzip")(nb::cpp_function(read)))](
             char* out, std::size_t size) {
    try {
      return in_python(bad_file, [&] { return plain(out, size); });
    } catch (const std::exception&) {
      if (*failure) std::rethrow_exception(*failure);
      throw;
    }
  };
}

ZipFile open_zip(nb::handle bad_file, const std::filesystem::path& path) {
  const auto file = share(codec("ZipFile")(to_python(path)));
  return {as<std::vector<std::string>>(file->attr("members"), "a member's name"),
          [=](const std::string& name) -> ByteSource {
            const ByteSource bytes = in_python(
                bad_file, [&] { return byte_source(file->attr("open")(to_python(name))); });
            return [=](char* out, std::size_t size) {
              return in_python(bad_file, [&] { return bytes(out, size); });
            };
          }};
}

Hdf5Dataset open_dataset(nb::handle bad_file, nb::handle file, const std::string& name) {
  const auto dataset = share(file.attr("open")(to_python(name)));
  return {
      as<std::uint64_t>(dataset->attr("rows")), as<std::uint64_t>(dataset->attr("dim")),
      as<std::optional<std::uint64_t>>(dataset->attr("stored_values")),
      [=](std::size_t first, std::size_t count) {
        return in_python(bad_file, [&] {
          // The values go straight into the matrix, so that there is no second copy.
          const nb::object read = dataset->attr("read");
          Matrix values = as<Matrix>(dataset->attr("empty"));
          values.resize(count);
          if (count > 0)
            read(array_over(values.data(), values.type(), {count, values.dim()}, *dataset), first);
          return values;
        });
      }};
}

Hdf5File open_hdf5(nb::handle bad_file, const std::filesystem::path& path) {
  const auto file = share(codec("Hdf5File")(to_python(path)));
  return {as<std::vector<std::string>>(file->attr("datasets"), "a dataset's name"),
          as<std::string>(file->attr("distance")), [=](const std::string& name) {
            return in_python(bad_file, [&] { return open_dataset(bad_file, *file, name); });
          }};
}

ColumnarFile open_columnar(nb::handle bad_file, const std::filesystem::path& path) {
  const nb::module_ module = nb::module_::import_("deltaemg._files.columnar");
  const auto file = share(module.attr("ColumnarFile")(to_python(path)));
  ColumnarFile result;
  for (const nb::handle field : file->attr("fields")) {
    result.fields.push_back({.name = as<std::string>(field[0], "a column's name"),
                             .type = as<std::optional<ColumnType>>(field[1]),
                             .vectors = as<bool>(field[2]),
                             .index = as<bool>(field[3])});
  }
  result.read = [=](std::span<const std::size_t> values, std::span<const std::size_t> columns,
                    std::size_t max_rows) {
    return in_python(bad_file, [&] {
      const auto list = [](auto places) {
        return to_python(std::vector(places.begin(), places.end()));
      };
      const nb::object rows = file->attr("read")(list(values), list(columns), max_rows);
      return FieldRows{as<Matrix>(rows[0]), as<std::vector<Column>>(rows[1])};
    });
  };
  result.fraction_read = [=] {
    return in_python(bad_file, [&] { return as<double>(file->attr("fraction")); });
  };
  return result;
}

}  // namespace

Source from_python(Given<Source> given) {
  if (!PyTuple_Check(given.value.ptr())) return as<std::filesystem::path>(given.value);
  return {byte_source(given.value[1]), as<std::filesystem::path>(given.value[0])};
}

Codecs python_codecs(nb::handle bad_file) {
  const auto locking = [=](auto open) {
    return [=](auto file) {
      return in_python(bad_file, [&] { return open(bad_file, std::move(file)); });
    };
  };
  return {locking(gunzip), locking(open_hdf5), locking(open_columnar), locking(open_zip)};
}

}  // namespace deltaemg::python
