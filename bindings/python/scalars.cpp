#include "scalars.hpp"

#include "arrays.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg::python {
namespace {

nb::object to_python_int(nb::handle value, const char* name) {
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

bool is_flag(nb::handle value) { return PyBool_Check(value.ptr()) || is_numpy_bool(value); }

bool to_flag(nb::handle value, const char* name) {
  if (!is_flag(value)) refuse_type(name, "True or False", value);
  return PyObject_IsTrue(value.ptr()) == 1;
}

std::int64_t to_integer(nb::handle value, const char* name) {
  const std::int64_t result = PyLong_AsLongLong(to_python_int(value, name).ptr());
  if (result == -1) refuse_overflow(value, name);
  return result;
}

std::uint64_t to_unsigned(nb::handle value, const char* name) {
  const std::uint64_t result = PyLong_AsUnsignedLongLong(to_python_int(value, name).ptr());
  refuse_overflow(value, name);
  return result;
}

double to_real(nb::handle value, const char* name) {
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

std::string to_text(nb::handle value, const char* name) {
  if (!PyUnicode_Check(value.ptr())) refuse_type(name, "a string", value);
  Py_ssize_t size = 0;
  const char* text = PyUnicode_AsUTF8AndSize(value.ptr(), &size);
  if (text == nullptr) throw nb::python_error();
  return {text, static_cast<std::size_t>(size)};
}

std::filesystem::path to_path(nb::handle value) {
  PyObject* encoded = nullptr;
  if (PyUnicode_FSConverter(value.ptr(), &encoded) == 0) throw nb::python_error();
  return nb::steal<nb::bytes>(encoded).c_str();
}

nb::str to_python(std::string_view text) {
  const auto size = static_cast<Py_ssize_t>(text.size());
  return nb::borrow<nb::str>(checked(PyUnicode_DecodeUTF8(text.data(), size, "backslashreplace")));
}

nb::object to_python_path(const std::filesystem::path& path) {
  return checked(PyUnicode_DecodeFSDefault(path.string().c_str()));
}

nb::object checked(PyObject* result) {
  if (result == nullptr) throw nb::python_error();
  return nb::steal(result);
}

}  // namespace deltaemg::python
