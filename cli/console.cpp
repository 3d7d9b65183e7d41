#include "cli/console.hpp"

#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "base/file.hpp"
#include "cli/interrupt.hpp"
#include "deltaemg/formats.hpp"

namespace deltaemg::cli {
namespace {

/// macOS refuses to read or write 2 GiB in one call.
constexpr std::size_t kLargestTransfer = std::size_t{1} << 30;

/// Whether a failed read or write should be tried again. A parent may hand down a non-blocking
/// pipe.
bool should_retry(int descriptor, short event) {
  if (errno != EAGAIN) return errno == EINTR;
  pollfd waiting{.fd = descriptor, .events = event, .revents = 0};
  ::poll(&waiting, 1, -1);
  return true;
}

/// False where a write fails. Only standard output gives way to Ctrl-C.
bool write_all(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    if (descriptor == STDOUT_FILENO && Interrupt::requested()) throw Cancelled();
    const ssize_t written =
        ::write(descriptor, bytes.data(), std::min(bytes.size(), kLargestTransfer));
    if (written < 0 && !should_retry(descriptor, POLLOUT)) return false;
    if (written > 0) bytes.remove_prefix(static_cast<std::size_t>(written));
  }
  return true;
}

/// A failure here has nowhere to be reported.
void write_error(std::string_view text) { write_all(STDERR_FILENO, text); }

std::size_t terminal_columns() {
  winsize size{};
  return ::ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

void Console::print(std::string_view bytes) {
  end_progress();
  if (write_all(STDOUT_FILENO, bytes)) return;
  if (errno == EPIPE) throw OutputClosed();
  throw_errno("write", "standard output");
}

void Console::tell(Pieces text) {
  if (!quiet_) warn(text);
}

void Console::warn(Pieces text) {
  end_progress();
  write_error(printable(concat(text)) + "\n");
}

ProgressCallback Console::progress() {
  return [this, draw = !quiet_ && ::isatty(STDERR_FILENO) == 1](const Progress& progress) {
    if (progress.fraction < fraction_) end_progress();  // The next call has begun.
    fraction_ = progress.fraction;
    if (draw && !bar_) bar_.emplace(write_error, terminal_columns());
    if (draw) bar_->update(progress);
    return !Interrupt::requested();
  };
}

void Console::end_progress() {
  if (bar_) bar_->clear();
  bar_.reset();
}

std::size_t Console::read_from(int descriptor, const std::string& name, char* out,
                               std::size_t size) {
  for (;;) {
    if (Interrupt::requested()) throw Cancelled();
    const ssize_t got = ::read(descriptor, out, std::min(size, kLargestTransfer));
    if (got >= 0) return static_cast<std::size_t>(got);
    if (!should_retry(descriptor, POLLIN)) throw_errno("read", name);
  }
}

}  // namespace deltaemg::cli
