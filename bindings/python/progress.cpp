#include "progress.hpp"

#include "scalars.hpp"

namespace deltaemg::python {
namespace {

// Taking the lock can mean a wait for another thread, so a short call never does.
constexpr std::chrono::milliseconds kSignalInterval(50);

nb::object standard_error() { return nb::module_::import_("sys").attr("stderr"); }

// A stream that is missing, closed or broken must not end the work that the bar reports on.
template <class Call>
void ignoring_stream_errors(Call call) {
  try {
    call();
  } catch (const nb::python_error& error) {
    if (!error.matches(PyExc_Exception)) throw;
  }
}

bool on_terminal() {
  bool terminal = false;
  ignoring_stream_errors([&] { terminal = standard_error().attr("isatty")().is(Py_True); });
  return terminal;
}

std::size_t terminal_columns() {
  const nb::object size = nb::module_::import_("shutil").attr("get_terminal_size")();
  return nb::cast<std::size_t>(size.attr("columns"));
}

void draw(std::string_view text) {
  const GilHeld held;
  ignoring_stream_errors([&] {
    const nb::object stream = standard_error();
    stream.attr("write")(to_python(text));
    stream.attr("flush")();
  });
}

}  // namespace

Watcher::Watcher(nb::handle progress) {
  if (progress.is(Py_False)) return;
  if (PyCallable_Check(progress.ptr()) != 0) {
    callback_ = progress;
  } else if (!progress.is_none() && !progress.is(Py_True)) {
    refuse_type("progress", "True, False or a function of (stage, fraction)", progress);
  } else if (progress.is(Py_True) || on_terminal()) {
    bar_.emplace(draw, terminal_columns());
  }
}

Watcher::~Watcher() {
  try {
    if (bar_) bar_->clear();
  } catch (const nb::python_error&) {
    PyErr_SetInterrupt();  // Ctrl-C came during the last write: leave it for the caller.
  }
}

bool Watcher::report(const Progress& progress) {
  const auto now = ProgressBar::Clock::now();
  if (bar_) bar_->update(progress, now);
  if (!next_signal_check_) next_signal_check_ = now + kSignalInterval;
  if (!callback_.is_valid() && now < *next_signal_check_) return true;
  next_signal_check_ = now + kSignalInterval;

  const GilHeld held;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
  if (!callback_.is_valid()) return true;
  const nb::object answer = callback_(to_python(progress.stage), progress.fraction);
  return !(is_flag(answer) && PyObject_Not(answer.ptr()) == 1);
}

}  // namespace deltaemg::python
