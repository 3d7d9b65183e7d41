// Long calls: the `progress` argument, and Ctrl-C.
#include "define.hpp"
#include "deltaemg/progress_bar.hpp"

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

class Watcher {
 public:
  /// `progress`: a callback, True (a bar), False (none), or None (a bar on a terminal).
  explicit Watcher(nb::handle progress) {
    if (progress.is(Py_False)) return;
    if (PyCallable_Check(progress.ptr()) != 0) {
      callback_ = nb::borrow(progress);
    } else if (!progress.is_none() && !progress.is(Py_True)) {
      refuse_type("progress", "True, False or a function of (stage, fraction)", progress);
    } else if (progress.is(Py_True) || on_terminal()) {
      bar_.emplace(draw, terminal_columns());
    }
  }
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;
  ~Watcher() { clear(); }

  [[nodiscard]] bool is_watched() const { return bar_ || callback_.is_valid(); }

  /// It needs no hold on the interpreter's lock.
  bool report(const Progress& progress) {
    const auto now = ProgressBar::Clock::now();
    if (bar_) bar_->update(progress, now);
    if (!next_signal_check_) next_signal_check_ = now + kSignalInterval;
    if (!callback_.is_valid() && now < *next_signal_check_) return true;
    next_signal_check_ = now + kSignalInterval;

    const GilHeld held;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    if (!callback_.is_valid()) return true;
    const nb::object answer = callback_(to_python(progress.stage), progress.fraction);
    return !is_flag(answer) || as<bool>(answer);
  }

  void clear() {
    try {
      if (bar_) bar_->clear();
    } catch (const nb::python_error&) {
      PyErr_SetInterrupt();  // Ctrl-C came during the last write: leave it for the caller.
    }
  }

 private:
  nb::object callback_;
  std::optional<ProgressBar> bar_;
  std::optional<ProgressBar::Clock::time_point> next_signal_check_;
};

}  // namespace

// The library keeps no callback beyond its call, so the last copy goes under the interpreter's
// lock.
ProgressCallback from_python(Given<ProgressCallback> given) {
  return [watcher = std::make_shared<Watcher>(given.value)](const Progress& now) {
    return watcher->report(now);
  };
}

void bind_progress(nb::module_& module) {
  nb::class_<Watcher>(module, "Watcher")
      .def(nb::init<nb::handle>(), nb::arg().none())
      .def("is_watched", &Watcher::is_watched)
      .def("report",
           [](Watcher& self, const char* stage, double fraction) {
             return self.report({stage, fraction});
           })
      .def("clear", &Watcher::clear);
}

}  // namespace deltaemg::python
