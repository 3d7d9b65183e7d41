// Single values, to and from Python. A refusal names the argument.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "gil.hpp"

namespace deltaemg::python {

[[noreturn]] void refuse_type(const char* name, const char* expected, nb::handle given);

/// Whether it is Python's bool or NumPy's.
bool is_flag(nb::handle value);

bool to_flag(nb::handle value, const char* name);
std::int64_t to_integer(nb::handle value, const char* name);
std::uint64_t to_unsigned(nb::handle value, const char* name);
double to_real(nb::handle value, const char* name);
std::string to_text(nb::handle value, const char* name);
std::filesystem::path to_path(nb::handle value);

template <class T>
std::optional<T> unless_none(T (*convert)(nb::handle, const char*), nb::handle value,
                             const char* name) {
  if (value.is_none()) return std::nullopt;
  return convert(value, name);
}

/// Bytes that are not UTF-8, as in some file names, are spelled out.
nb::str to_python(std::string_view text);
nb::object to_python_path(const std::filesystem::path& path);

/// Owns the result of a call to Python's C API, or throws the error that it set.
nb::object checked(PyObject* result);

}  // namespace deltaemg::python
