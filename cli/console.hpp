// Standard input, output and error. Results go to standard output, and all else to standard error.
#pragma once

#include <optional>
#include <string_view>

#include "cli/arguments.hpp"
#include "deltaemg/progress_bar.hpp"

namespace deltaemg::cli {

/// The reader of standard output has gone, as `head` does when it has seen enough.
struct OutputClosed : std::exception {};

class Console {
 public:
  Console() = default;
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  ~Console() { end_progress(); }

  void set_quiet(bool quiet) { quiet_ = quiet; }
  /// Throws IoError, OutputClosed or Cancelled.
  void print(std::string_view bytes);
  /// A line on standard error, unless quiet.
  void tell(Pieces text);
  /// A line on standard error.
  void warn(Pieces text);
  void note(Pieces text) { warn({"deltaemg: note: ", concat(text)}); }

  /// For one call after another: hears Ctrl-C, and draws a bar on a terminal.
  [[nodiscard]] ProgressCallback progress();
  void end_progress();

  /// From standard input or another pipe. Throws IoError or Cancelled.
  static std::size_t read_from(int descriptor, const std::string& name, char* out,
                               std::size_t size);

 private:
  bool quiet_ = false;
  std::optional<ProgressBar> bar_;
  double fraction_ = 0;
};

}  // namespace deltaemg::cli
