#include "base/job.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <utility>

#include "base/memory.hpp"
#include "base/mutex.hpp"
#include "base/thread_pool.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg {

void Reporter::begin(const Stage& stage, std::size_t items) {
  if (std::exchange(stage_, stage.name) != stage.name) next_ = {};
  from_ = to_;
  to_ += (1 - to_) * stage.share;
  expected_ = static_cast<double>(items + 1);
  done_ = 0;
  count(0);
}

void Reporter::count(std::size_t items) {
  if (!callback_) return;
  count_quietly(items);
  const auto now = std::chrono::steady_clock::now();
  if (now < next_) return;
  next_ = now + pause_;
  // A stage with more items than expected slows down, and never passes its end.
  constexpr double kKnee = 0.95;
  const double done = done_ / expected_;
  const double share = done <= kKnee ? done : 1 - (1 - kKnee) * kKnee / done;
  if (!callback_({stage_, from_ + (to_ - from_) * share})) throw Cancelled();
}

void Reporter::finish() {
  from_ = to_ = 1;
  next_ = {};
  count(0);
}

Job::Job(std::optional<std::int64_t> threads, Reporter* reporter)
    : threads_(threads ? static_cast<std::size_t>(*threads) : usable_cores()),
      reporter_(reporter) {}

Job Job::uncounted() const {
  Job job = *this;
  job.counts_ = false;
  return job;
}

Job Job::within(std::size_t bytes, std::size_t most_threads) const {
  Job job = *this;
  job.memory_ = bytes;
  job.threads_ = std::min(threads_, most_threads);
  return job;
}

Job Job::silent() const {
  Job job = *this;
  job.reporter_ = nullptr;
  return job;
}

void Job::begin(const Stage& stage, std::size_t items) const {
  if (reporter_ != nullptr && counts_) reporter_->begin(stage, items);
}

void Job::count(std::size_t items) const {
  if (reporter_ != nullptr) reporter_->count(counts_ ? items : 0);
}

void Job::finish() const {
  if (reporter_ != nullptr && counts_) reporter_->finish();
}

ProgressCallback Job::counting(std::size_t items) const {
  return [job = *this, items, counted = std::size_t{0}](const Progress& now) mutable {
    const auto done = static_cast<std::size_t>(static_cast<double>(items) * now.fraction);
    job.count(done - std::exchange(counted, done));
    return true;
  };
}

void Job::for_ranges(std::size_t count, std::size_t grain,
                     const std::function<void(std::size_t, std::size_t)>& work) const {
  if (count == 0) return;
  std::atomic<std::size_t> next{0};
  Mutex mutex;
  std::exception_ptr error;
  std::size_t error_at = count;
  std::size_t counted = 0;

  const auto task = [&](bool is_caller) {
    for (std::size_t begin = next.fetch_add(grain); begin < count; begin = next.fetch_add(grain)) {
      try {
        if (is_caller) this->count(begin - std::exchange(counted, begin));
        work(begin, std::min(begin + grain, count));
      } catch (...) {
        next = count;
        const MutexLock guard(mutex);
        if (begin < error_at) {
          error_at = begin;
          error = std::current_exception();
        }
      }
    }
  };
  run_with_helpers(std::min(threads_, divide_up(count, grain)) - 1, std::cref(task));
  if (error) std::rethrow_exception(error);
  if (reporter_ != nullptr && counts_) reporter_->count_quietly(count - counted);
}

}  // namespace deltaemg
