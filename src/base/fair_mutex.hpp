// A reader-writer lock in which neither side starves the other; std::shared_mutex may.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>

namespace deltaemg {

/// For one writer at a time. A waiting writer holds new readers back, and when it unlocks, they
/// all go in before it can lock again.
class FairMutex {
 public:
  void lock() {
    std::unique_lock guard(mutex_);
    writing_ = true;
    changed_.wait(guard, [&] { return readers_ == 0; });
  }

  void unlock() {
    const std::lock_guard guard(mutex_);
    writing_ = false;
    readers_ = waiting_;
    waiting_ = 0;
    ++writes_;
    changed_.notify_all();
  }

  void lock_shared() {
    std::unique_lock guard(mutex_);
    if (!writing_) {
      ++readers_;
      return;
    }
    ++waiting_;
    changed_.wait(guard, [&, seen = writes_] { return writes_ != seen; });
  }

  void unlock_shared() {
    const std::lock_guard guard(mutex_);
    if (--readers_ == 0 && writing_) changed_.notify_all();
  }

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t readers_ = 0;
  std::size_t waiting_ = 0;
  std::uint64_t writes_ = 0;
  bool writing_ = false;
};

}  // namespace deltaemg
