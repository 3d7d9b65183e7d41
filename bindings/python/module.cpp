// deltaemg._core: what the typed package in python/deltaemg calls.
#include "base/access.hpp"
#include "cli/run.hpp"
#include "define.hpp"

namespace deltaemg::python {
namespace {

PyObject* format_error_type = nullptr;
PyObject* cancelled_type = nullptr;

PyObject* define_error(nb::module_& module, const char* name, const char* doc, PyObject* base) {
  const std::string full_name = std::string("deltaemg.") + name;
  nb::object type = checked(PyErr_NewExceptionWithDoc(full_name.c_str(), doc, base, nullptr));
  module.attr(name) = type;
  return type.release().ptr();
}

void set_error(PyObject* type, const std::exception& error) {
  PyErr_SetObject(type, to_python(std::string_view(error.what())).ptr());
}

void translate_error(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
  } catch (const InvalidArgument& error) {
    set_error(PyExc_ValueError, error);
  } catch (const NotFound& error) {
    set_error(PyExc_KeyError, error);
  } catch (const FormatError& error) {
    set_error(format_error_type, error);
  } catch (const IoError& error) {
    if (error.code() == 0) return set_error(PyExc_OSError, error);
    // Given the code, OSError picks its subclass, such as FileNotFoundError.
    PyErr_SetObject(PyExc_OSError,
                    nb::make_tuple(error.code(), to_python(std::string_view(error.what()))).ptr());
  } catch (const Cancelled& error) {
    set_error(cancelled_type, error);
  } catch (const OutOfMemory& error) {
    set_error(PyExc_MemoryError, error);
  }
}

// The arguments come as paths, since they too may hold any bytes.
int run_program(const std::vector<std::filesystem::path>& arguments) {
  const std::vector<std::string> words(arguments.begin(), arguments.end());
  return cli::run(words, python_codecs(PyExc_Exception));  // It shows no tracebacks.
}

void bind(nb::module_& module) {
  nb::set_leak_warnings(false);  // They would print at exit, about any index that is still held.
  import_numpy();
  format_error_type = define_error(
      module, "FormatError", "A file is damaged, or is not of the expected format.", PyExc_OSError);
  cancelled_type =
      define_error(module, "Cancelled", "A progress callback returned False.", PyExc_Exception);
  nb::register_exception_translator(translate_error);

  module.def("version", [] { return to_python(version()); });
  module.def(
      "isa", [] { return to_python(isa()); },
      "The kernels in use: avx512, avx2, neon or scalar. DELTAEMG_ISA forces a set.");
  define(module, "run_program", run_program);
  define(module, "copy_access", copy_access);
  bind_result(module);
  bind_conditions(module);
  bind_progress(module);
  bind_index(module);
  bind_jobs(module);
  bind_readers(module);
  bind_store(module);
}

}  // namespace
}  // namespace deltaemg::python

NB_MODULE(_core, module) { deltaemg::python::bind(module); }
