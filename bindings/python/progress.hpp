// Long calls: the `progress` argument, and Ctrl-C.
#pragma once

#include <optional>

#include "deltaemg/options.hpp"
#include "deltaemg/progress_bar.hpp"
#include "gil.hpp"

namespace deltaemg::python {

class Watcher {
 public:
  /// `progress`: a callback, True (a bar), False (none), or None (a bar on a terminal).
  explicit Watcher(nb::handle progress);
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;
  ~Watcher();

  /// Called without the interpreter's lock.
  bool report(const Progress& progress);

 private:
  nb::handle callback_;
  std::optional<ProgressBar> bar_;
  std::optional<ProgressBar::Clock::time_point> next_signal_check_;
};

/// Runs `call(callback)` without the interpreter's lock.
template <class Call>
auto watched(nb::handle progress, Call call) {
  Watcher watcher(progress);
  return without_gil([&] {
    return call(ProgressCallback([&watcher](const Progress& now) { return watcher.report(now); }));
  });
}

}  // namespace deltaemg::python
