// A lock for calls that run long and call back into the user's code.
#pragma once

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <list>
#include <mutex>
#include <thread>

#include "base/job.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg {

/// Threads get it in the order in which they asked.
class Turns {
 public:
  /// Holds a turn. The wait for it can be cancelled, and a thread that has one already is refused.
  class Turn {
   public:
    Turn(Turns& turns, const Job& job) : place_(turns) {
      while (!place_.await_front()) job.part(0, 0, "waiting for another call").report(0);
    }

   private:
    class Place {
     public:
      explicit Place(Turns& turns) : turns_(turns) {
        const std::lock_guard guard(turns.mutex_);
        if (std::ranges::count(turns.queue_, std::this_thread::get_id()) > 0) {
          throw InvalidArgument("an index cannot be changed or saved from within a change or save");
        }
        place_ = turns.queue_.insert(turns.queue_.end(), std::this_thread::get_id());
      }
      Place(const Place&) = delete;
      Place& operator=(const Place&) = delete;
      ~Place() {
        const std::lock_guard guard(turns_.mutex_);
        turns_.queue_.erase(place_);
        turns_.moved_.notify_all();
      }

      /// For a moment at most.
      bool await_front() {
        std::unique_lock guard(turns_.mutex_);
        return turns_.moved_.wait_for(guard, std::chrono::milliseconds(20),
                                      [&] { return turns_.queue_.begin() == place_; });
      }

     private:
      Turns& turns_;
      std::list<std::thread::id>::iterator place_;
    };

    Place place_;
  };

 private:
  std::mutex mutex_;
  std::condition_variable moved_;
  std::list<std::thread::id> queue_;
};

}  // namespace deltaemg
