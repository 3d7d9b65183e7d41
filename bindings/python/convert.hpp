// Values between Python and the library: `as<T>` one way, and `to_python` the other. A type has
// one rule each way, in the file that is named above it.
#pragma once

#include <cstring>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "deltaemg/formats.hpp"
#include "deltaemg/index.hpp"
#include "deltaemg/store.hpp"
#include "gil.hpp"

namespace deltaemg::python {

/// What is to become a T. A refusal calls it by `name`, or in a vector each of its items.
template <class T>
struct Given {
  nb::handle value;
  const char* name;
};

template <class T>
decltype(auto) as(nb::handle value, const char* name = nullptr) {
  return from_python(Given<T>{value, name != nullptr ? name : "an argument"});
}

// scalars.cpp

/// A budget in bytes, which may come as None, or as a size such as "2GB".
struct Memory {
  std::optional<std::size_t> bytes;
};

[[noreturn]] void refuse_type(const char* name, const char* expected, nb::handle given);
/// Owns the result of a call to Python's C API, or throws the error that it set.
nb::object checked(PyObject* result);

bool from_python(Given<bool> given);
std::int64_t from_python(Given<std::int64_t> given);
/// For std::uint64_t and std::size_t, which are one type on some systems only.
std::uint64_t as_unsigned(nb::handle value, const char* name);
double from_python(Given<double> given);
std::string from_python(Given<std::string> given);
std::filesystem::path from_python(Given<std::filesystem::path> given);
Memory from_python(Given<Memory> given);
/// Bytes that are not UTF-8, as in some file names, are spelled out.
nb::object to_python(std::string_view text);
inline nb::object to_python(const std::string& text) { return to_python(std::string_view(text)); }
nb::object to_python(const std::filesystem::path& path);

// arrays.cpp

void import_numpy();
/// Whether it is Python's bool or NumPy's.
bool is_flag(nb::handle value);
/// Whether it is a plain array that a VectorsView can describe as it is.
bool is_readable_in_place(nb::handle value);
bool is_one_vector(nb::handle array);
/// An array over memory that `owner` keeps alive.
nb::object array_over(const void* data, Scalar type, std::initializer_list<std::size_t> shape,
                      nb::handle owner);
/// A float32 copy of a DLPack tensor of bfloat16, which NumPy cannot take; None for anything else.
nb::object widen_bfloat16(nb::handle tensor);

/// These two view what deltaemg._convert.arrays returns. A 1-D array is one vector.
VectorsView from_python(Given<VectorsView> given);
std::span<const Id> from_python(Given<std::span<const Id>> given);
Matrix from_python(Given<Matrix> given);
/// bfloat16 comes as float32.
nb::object to_python(Matrix matrix);
nb::object to_python(std::vector<Id> ids);
nb::object to_python(std::vector<float> values);

// rows.cpp: the tuples of deltaemg._convert, which have the same names there.

/// Vectors with all that comes with them: Python's Rows.
struct Batch {
  VectorsView vectors;
  std::span<const Id> ids;
  std::vector<std::string> labels;
  std::vector<std::string> keys;
  std::vector<Column> attributes;
  std::optional<ColumnRoles> roles;

  [[nodiscard]] Rows rows() const {
    return {ids, labels, keys, attributes, roles ? &*roles : nullptr};
  }
};

Batch from_python(Given<Batch> given);
ColumnType from_python(Given<ColumnType> given);
Column from_python(Given<Column> given);
ColumnRoles from_python(Given<ColumnRoles> given);
nb::object to_python(const Column& column);
nb::object to_python(const ColumnRoles& roles);

// options.cpp, and progress.cpp

/// A tuple of `threads` and `progress`.
RunOptions from_python(Given<RunOptions> given);
/// A tuple, which is quicker than a dictionary, in the order of deltaemg._index.
/// With the list that its `filters` view.
struct KeptSearchOptions : SearchOptions {
  std::vector<const Filter*> each{};
};
KeptSearchOptions from_python(Given<SearchOptions> given);
/// Dictionaries of keywords. One that is absent has the library's default.
BuildOptions from_python(Given<BuildOptions> given);
ReadOptions from_python(Given<ReadOptions> given);
/// The callback also lets Ctrl-C through.
ProgressCallback from_python(Given<ProgressCallback> given);

// index.cpp

/// `feed` is called with a function of a batch, and of the metric that its file names.
Batches batches_of(nb::handle feed, Metric& metric);

// codecs.cpp

/// A path, or a tuple of a name and the `read` method of a binary file.
Source from_python(Given<Source> given);
/// Those of deltaemg._files. An error of the type `bad_file` becomes a FormatError, which the
/// readers put the file's name on.
Codecs python_codecs(nb::handle bad_file);

// result.cpp, and readers.cpp

nb::object to_python(VectorFile file);
nb::object to_python(const Stats& stats);
nb::object to_python(const Info& info);
nb::object to_python(const AuditInfo& info);
nb::object to_python(RangeResult result);
/// A deltaemg.Result. For one 1-D query, its arrays lose their first axis.
nb::object to_python(Result result, bool one_query);

// The rest follows from those, or is a class that nanobind knows.

inline Index& from_python(Given<Index> given) { return nb::cast<Index&>(given.value); }
inline Store& from_python(Given<Store> given) { return nb::cast<Store&>(given.value); }
inline Condition from_python(Given<Condition> given) {
  return given.value.is_none() ? Condition() : nb::cast<Condition>(given.value);
}

template <class T>
T from_python(Given<T> given) {
  if constexpr (std::is_unsigned_v<T>) {
    return as_unsigned(given.value, given.name);
  } else {
    return nb::cast<T>(given.value);
  }
}

template <class T>
std::optional<T> from_python(Given<std::optional<T>> given) {
  if (given.value.is_none()) return std::nullopt;
  return as<T>(given.value, given.name);
}

template <class T>
std::vector<T> from_python(Given<std::vector<T>> given) {
  std::vector<T> items;
  for (const nb::handle item : given.value) items.push_back(as<T>(item, given.name));
  return items;
}

/// The caller keeps what these two return, and the library views it.
template <class T>
std::vector<T> from_python(Given<std::span<const T>> given) {
  return as<std::vector<T>>(given.value, given.name);
}

inline std::string from_python(Given<std::string_view> given) {
  return as<std::string>(given.value, given.name);
}

template <class T>
std::vector<T> from_bytes(nb::handle value) {
  const auto bytes = nb::cast<nb::bytes>(value);
  std::vector<T> values(bytes.size() / sizeof(T));
  if (!values.empty()) std::memcpy(values.data(), bytes.data(), values.size() * sizeof(T));
  return values;
}

template <class T>
nb::object to_python(T value) {
  if constexpr (std::is_enum_v<T>) {
    return to_python(to_string(value));
  } else {
    return nb::cast(std::move(value));
  }
}

template <class T>
nb::object to_python(const std::optional<T>& value) {
  return value ? to_python(*value) : nb::none();
}

template <class T>
nb::object to_python(const std::vector<T>& items) {
  nb::list list;
  for (const T& item : items) list.append(to_python(item));
  return list;
}

}  // namespace deltaemg::python
