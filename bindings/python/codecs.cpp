#include "codecs.hpp"

#include <algorithm>
#include <exception>

#include "arrays.hpp"
#include "rows.hpp"
#include "scalars.hpp"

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

ZipFile open_zip(nb::handle module, nb::handle bad_file, const std::filesystem::path& path) {
  const nb::object file = module.attr("ZipFile")(to_python_path(path));
  ZipFile result;
  for (const nb::handle name : file.attr("members")) {
    result.members.push_back(to_text(name, "a member's name"));
  }
  result.open = [shared = share(file), bad_file](const std::string& name) -> ByteSource {
    const ByteSource bytes =
        in_python(bad_file, [&] { return to_byte_source(shared->attr("open")(to_python(name))); });
    return [bytes, bad_file](char* out, std::size_t size) {
      return in_python(bad_file, [&] { return bytes(out, size); });
    };
  };
  return result;
}

Hdf5Dataset to_dataset(const nb::object& dataset, nb::handle bad_file) {
  return {
      to_unsigned(dataset.attr("rows"), "rows"), to_unsigned(dataset.attr("dim"), "dim"),
      unless_none(to_unsigned, dataset.attr("stored_values"), "stored_values"),
      [shared = share(dataset), bad_file](std::size_t first, std::size_t count) {
        return in_python(bad_file, [&] {
          // The values go straight into the matrix, so that there is no second copy.
          const nb::object read = shared->attr("read");
          Matrix values = to_matrix(shared->attr("empty"));
          values.resize(count);
          if (count > 0)
            read(array_over(values.data(), values.type(), {count, values.dim()}, *shared), first);
          return values;
        });
      }};
}

Hdf5File open_hdf5(nb::handle module, nb::handle bad_file, const std::filesystem::path& path) {
  const nb::object file = module.attr("Hdf5File")(to_python_path(path));
  Hdf5File result;
  for (const nb::handle name : file.attr("datasets")) {
    result.datasets.push_back(to_text(name, "a dataset's name"));
  }
  result.distance = to_text(file.attr("distance"), "the attribute distance");
  result.open = [shared = share(file), bad_file](const std::string& name) {
    return in_python(bad_file,
                     [&] { return to_dataset(shared->attr("open")(to_python(name)), bad_file); });
  };
  return result;
}

nb::list pack_positions(std::span<const std::size_t> positions) {
  nb::list list;
  for (const std::size_t position : positions) list.append(position);
  return list;
}

ColumnarFile open_columnar(nb::handle module, nb::handle bad_file,
                           const std::filesystem::path& path) {
  const auto file = share(module.attr("ColumnarFile")(to_python_path(path)));
  ColumnarFile result;
  for (const nb::handle entry : file->attr("fields")) {
    Field field{.name = to_text(entry[0], "a column's name"),
                .vectors = to_flag(entry[2], "vectors")};
    if (const nb::object type = entry[1]; !type.is_none()) field.type = to_column_type(type);
    field.index = nb::len(entry) > 3 && to_flag(entry[3], "index");
    result.fields.push_back(std::move(field));
  }
  result.read = [file, bad_file](std::span<const std::size_t> values,
                                 std::span<const std::size_t> columns, std::size_t max_rows) {
    return in_python(bad_file, [&] {
      const nb::object rows =
          file->attr("read")(pack_positions(values), pack_positions(columns), max_rows);
      return FieldRows{to_matrix(rows[0]), to_columns(rows[1])};
    });
  };
  result.fraction_read = [file, bad_file] {
    return in_python(bad_file, [&] { return nb::cast<double>(file->attr("fraction")()); });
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
  codecs.open_zip = [=](const std::filesystem::path& path) {
    return in_python(bad_file, [&] { return open_zip(module, bad_file, path); });
  };
  codecs.open_hdf5 = [=](const std::filesystem::path& path) {
    return in_python(bad_file, [&] { return open_hdf5(module, bad_file, path); });
  };
  codecs.open_columnar = [=](const std::filesystem::path& path) {
    return in_python(bad_file, [&] { return open_columnar(module, bad_file, path); });
  };
  return codecs;
}

}  // namespace deltaemg::python
