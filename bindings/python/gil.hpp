// Letting go of the interpreter's lock, and taking it back.
#pragma once

#include <nanobind/nanobind.h>

#include <chrono>
#include <memory>
#include <thread>
#include <utility>

namespace deltaemg::python {

namespace nb = nanobind;

// At exit, Python before 3.14 unwinds a daemon thread that asks for the lock, which would abort
// the process at the first noexcept frame. Park the thread instead, as later versions do.
template <class Take>
auto take_or_park(Take take) noexcept {
  try {
    return take();
  } catch (...) {
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

class GilReleased {
 public:
  GilReleased() = default;
  GilReleased(const GilReleased&) = delete;
  GilReleased& operator=(const GilReleased&) = delete;
  ~GilReleased() {
    take_or_park([this] { PyEval_RestoreThread(state_); });
  }

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

class GilHeld {
 public:
  GilHeld() = default;
  GilHeld(const GilHeld&) = delete;
  GilHeld& operator=(const GilHeld&) = delete;
  ~GilHeld() { PyGILState_Release(state_); }

 private:
  PyGILState_STATE state_ = take_or_park([] { return PyGILState_Ensure(); });
};

template <class Call>
auto without_gil(Call call) {
  const GilReleased released;
  return call();
}

// An object that C++ may copy and drop without holding the lock.
inline std::shared_ptr<nb::object> share(nb::object object) {
  return {new nb::object(std::move(object)), [](const nb::object* owned) {
            const GilHeld held;
            delete owned;
          }};
}

}  // namespace deltaemg::python
