// The lock that changes take turns on. They run long, and call back into the user's code.
#pragma once

#include <algorithm>
#include <list>
#include <thread>

#include "base/job.hpp"
#include "base/mutex.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg {

/// Threads get it in the order in which they asked.
class WriterQueue {
 private:
  friend class WriterLock;
  using Place = std::list<std::thread::id>::iterator;

  Place join() EXCLUDES(mutex_) {
    const MutexLock guard(mutex_);
    if (std::ranges::count(queue_, std::this_thread::get_id()) > 0) {
      throw InvalidArgument("an index cannot be changed or saved from within a change or save");
    }
    return queue_.insert(queue_.end(), std::this_thread::get_id());
  }

  /// It waits for a moment at most.
  bool reaches_front(Place place) EXCLUDES(mutex_) {
    MutexLock guard(mutex_);
    if (queue_.begin() != place) guard.wait_for(moved_, std::chrono::milliseconds(20));
    return queue_.begin() == place;
  }

  void leave(Place place) EXCLUDES(mutex_) {
    const MutexLock guard(mutex_);
    queue_.erase(place);
    moved_.notify_all();
  }

  Mutex mutex_;
  std::condition_variable moved_;
  std::list<std::thread::id> queue_ GUARDED_BY(mutex_);
};

/// The wait for it can be cancelled, and a thread that holds it already is refused.
class WriterLock {
 public:
  WriterLock(WriterQueue& queue, const Job& job) : WriterLock(queue) {
    while (!queue_.reaches_front(place_)) {
      job.begin(stage::kWaiting, 0);
    }
  }
  WriterLock(const WriterLock&) = delete;
  WriterLock& operator=(const WriterLock&) = delete;
  ~WriterLock() { queue_.leave(place_); }

 private:
  /// Once this has run, the destructor does too, even if the wait throws.
  explicit WriterLock(WriterQueue& queue) : queue_(queue), place_(queue.join()) {}

  WriterQueue& queue_;
  WriterQueue::Place place_;
};

}  // namespace deltaemg
