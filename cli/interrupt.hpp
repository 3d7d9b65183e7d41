// Ctrl-C, SIGTERM and SIGHUP: stop soon, and leave no partial file.
#pragma once

#include <csignal>
#include <utility>
#include <vector>

namespace deltaemg::cli {

/// While one exists, a signal asks the work to stop. Work that does not listen, such as a read in
/// libhdf5, is ended half a second later.
class Interrupt {
 public:
  Interrupt();
  Interrupt(const Interrupt&) = delete;
  Interrupt& operator=(const Interrupt&) = delete;
  ~Interrupt();

  [[nodiscard]] static bool requested();
  /// Ends the process by the signal that came, so that a shell's loop stops too.
  static void obey();

 private:
  std::vector<std::pair<int, struct sigaction>> replaced_;
};

/// While one exists, work is never ended by force: it has a temporary file to remove.
class WritingFile {
 public:
  WritingFile();
  WritingFile(const WritingFile&) = delete;
  WritingFile& operator=(const WritingFile&) = delete;
  ~WritingFile();
};

}  // namespace deltaemg::cli
