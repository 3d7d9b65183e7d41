#include "cli/interrupt.hpp"

#include <sys/time.h>
#include <unistd.h>

#include <atomic>

namespace deltaemg::cli {
namespace {

std::atomic<int> caught_signal{0};
std::atomic<int> files_being_written{0};

void set_deadline(suseconds_t microseconds) {
  const timeval time{.tv_sec = 0, .tv_usec = microseconds};
  const itimerval timer{.it_interval = time, .it_value = time};
  ::setitimer(ITIMER_REAL, &timer, nullptr);
}

void on_stop_signal(int signal) {
  int none = 0;
  if (caught_signal.compare_exchange_strong(none, signal)) set_deadline(500'000);
}

void on_deadline(int /*signal*/) {
  if (files_being_written == 0) Interrupt::obey();
}

}  // namespace

Interrupt::Interrupt() {
  caught_signal = 0;
  const auto handle = [&](int signal, void (*handler)(int)) {
    struct sigaction old {};
    ::sigaction(signal, nullptr, &old);
    if (old.sa_handler == SIG_IGN && signal != SIGALRM) return;  // As under nohup.
    struct sigaction action {};                                  // No SA_RESTART: reads must wake.
    action.sa_handler = handler;
    ::sigaction(signal, &action, nullptr);
    replaced_.emplace_back(signal, old);
  };
  handle(SIGALRM, on_deadline);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) handle(signal, on_stop_signal);
  // These then come as errors of `write`.
  for (const int signal : {SIGPIPE, SIGXFSZ}) handle(signal, SIG_IGN);
}

Interrupt::~Interrupt() {
  if (requested()) set_deadline(0);
  for (const auto& [signal, action] : replaced_) ::sigaction(signal, &action, nullptr);
}

bool Interrupt::requested() { return caught_signal != 0; }

void Interrupt::obey() {
  const int signal = caught_signal != 0 ? caught_signal.load() : SIGALRM;
  struct sigaction action {};
  action.sa_handler = SIG_DFL;
  ::sigaction(signal, &action, nullptr);
  ::kill(::getpid(), signal);
}

WritingFile::WritingFile() { ++files_being_written; }
WritingFile::~WritingFile() { --files_being_written; }

}  // namespace deltaemg::cli
