// Progress as a line on a terminal. The library prints nothing: the caller's sink does.
#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <string>
#include <string_view>

#include "deltaemg/options.hpp"

namespace deltaemg {

/// Draws "linking [=======>      ]  52%  1m 20s left" over itself, at most ten times a second, and
/// not at all for a call that ends within moments. Use one bar for one call.
class ProgressBar {
 public:
  using Clock = std::chrono::steady_clock;
  /// Writes the text to the terminal at once, adding nothing.
  using Sink = std::function<void(std::string_view text)>;

  explicit ProgressBar(Sink sink, std::size_t columns = 80, Clock::time_point start = Clock::now());

  void update(const Progress& progress, Clock::time_point now = Clock::now());
  /// Wipes the line, if one is drawn. Call it when the call ends, in whatever way.
  void clear();

 private:
  Sink sink_;
  std::size_t columns_;
  Clock::time_point start_;
  Clock::time_point next_draw_;
  std::size_t drawn_ = 0;  ///< The length of the line on the terminal.
};

}  // namespace deltaemg
