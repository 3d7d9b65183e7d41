// Single values.
#include "convert.hpp"

namespace deltaemg::python {
namespace {

nb::object whole_number(nb::handle value, const char* name) {
  if (PyIndex_Check(value.ptr()) == 0 || is_flag(value)) refuse_type(name, "an integer", value);
  return checked(PyNumber_Index(value.ptr()));
}

void refuse_overflow(nb::handle value, const char* name) {
  if (PyErr_Occurred() == nullptr) return;
  PyErr_Clear();
  throw InvalidArgument(std::string(name) + " is out of range: " + nb::repr(value).c_str());
}

}  // namespace

void refuse_type(const char* name, const char* expected, nb::handle given) {
  nb::raise_type_error("%s must be %s, not %s", name, expected, nb::inst_name(given).c_str());
}

nb::object checked(PyObject* result) {
  if (result == nullptr) throw nb::python_error();
  return nb::steal(result);
}

bool from_python(Given<bool> given) {
  if (!is_flag(given.value)) refuse_type(given.name, "True or False", given.value);
  return PyObject_IsTrue(given.value.ptr()) == 1;
}

std::int64_t from_python(Given<std::int64_t> given) {
  const std::int64_t result = PyLong_AsLongLong(whole_number(given.value, given.name).ptr());
  if (result == -1) refuse_overflow(given.value, given.name);
  return result;
}

std::uint64_t as_unsigned(nb::handle value, const char* name) {
  const std::uint64_t result = PyLong_AsUnsignedLongLong(whole_number(value, name).ptr());
  refuse_overflow(value, name);
  return result;
}

double from_python(Given<double> given) {
  const auto [value, name] = given;
  if (PyFloat_Check(value.ptr())) return PyFloat_AsDouble(value.ptr());
  if (PyNumber_Check(value.ptr()) == 0 || is_flag(value)) refuse_type(name, "a number", value);
  const double result = PyFloat_AsDouble(value.ptr());
  if (PyErr_Occurred() != nullptr && PyErr_ExceptionMatches(PyExc_OverflowError) == 0) {
    PyErr_Clear();
    refuse_type(name, "a number", value);
  }
  refuse_overflow(value, name);
  return result;
}

std::string from_python(Given<std::string> given) {
  if (!PyUnicode_Check(given.value.ptr())) refuse_type(given.name, "a string", given.value);
  Py_ssize_t size = 0;
  const char* text = PyUnicode_AsUTF8AndSize(given.value.ptr(), &size);
  if (text == nullptr) throw nb::python_error();
  return {text, static_cast<std::size_t>(size)};
}

std::filesystem::path from_python(Given<std::filesystem::path> given) {
  PyObject* encoded = nullptr;
  if (PyUnicode_FSConverter(given.value.ptr(), &encoded) == 0) throw nb::python_error();
  return nb::steal<nb::bytes>(encoded).c_str();
}

Memory from_python(Given<Memory> given) {
  const nb::handle value = given.value;
  if (PyUnicode_Check(value.ptr())) return {parse_bytes(as<std::string>(value))};
  if (!PyFloat_Check(value.ptr())) return {as<std::optional<std::size_t>>(value, "memory")};
  const double bytes = as<double>(value);  // Such as 2e9, or a share of an array's size.
  if (!(bytes >= 0 && bytes < 0x1p63)) throw InvalidArgument("memory must be a number of bytes");
  return {static_cast<std::size_t>(bytes)};
}

nb::object to_python(std::string_view text) {
  const auto size = static_cast<Py_ssize_t>(text.size());
  return checked(PyUnicode_DecodeUTF8(text.data(), size, "backslashreplace"));
}

nb::object to_python(const std::filesystem::path& path) {
  return checked(PyUnicode_DecodeFSDefault(path.c_str()));
}

}  // namespace deltaemg::python
