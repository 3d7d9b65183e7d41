#include "store/fork.hpp"

#include <pthread.h>

#include <atomic>
#include <mutex>
#include <new>
#include <set>
#include <shared_mutex>

namespace deltaemg::store {
namespace {

struct Forks {
  /// It is never destroyed, since threads may outlive `main`.
  static Forks& get() {
    static Forks* const forks = [] {
      auto* made = new Forks;
      ::pthread_atfork([] { get().gate.lock(); }, [] { get().gate.unlock(); }, enter_child);
      return made;
    }();
    return *forks;
  }

  static void enter_child() {
    Forks& forks = get();
    new (&forks.gate) std::shared_mutex;  // Its owner was a thread of the parent.
    ++forks.generation;
    for (DroppedInChild* inherited : forks.listed) inherited->drop();
    forks.listed.clear();
  }

  std::shared_mutex gate;
  std::atomic<std::uint64_t> generation = 0;
  std::mutex list_mutex;
  std::set<DroppedInChild*> listed;
};

}  // namespace

ForkGuard::ForkGuard() { Forks::get().gate.lock_shared(); }
ForkGuard::~ForkGuard() { Forks::get().gate.unlock_shared(); }

std::uint64_t fork_generation() { return Forks::get().generation; }

void DroppedInChild::enlist(const ForkGuard& /*held*/) {
  const std::lock_guard guard(Forks::get().list_mutex);
  Forks::get().listed.insert(this);
}

void DroppedInChild::delist(const ForkGuard& /*held*/) noexcept {
  const std::lock_guard guard(Forks::get().list_mutex);
  Forks::get().listed.erase(this);
}

}  // namespace deltaemg::store
