// A long call's threads, memory and progress, handed down to its parts.
//
// Whoever orders the work begins each stage, and says about how many items it has. Algorithms know
// nothing of stages: the items of their loops are counted as they go by.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

#include "base/limits.hpp"
#include "base/stages.hpp"
#include "deltaemg/options.hpp"

namespace deltaemg {

/// Turns counts into the fractions of a user's callback, and spaces out its calls.
class Reporter {
 public:
  explicit Reporter(const ProgressCallback& callback,
                    std::chrono::milliseconds pause = std::chrono::milliseconds(20))
      : callback_(callback), pause_(pause) {}

  // These throw Cancelled where the callback says so.
  void begin(const Stage& stage, std::size_t items);
  void count(std::size_t items);
  void finish();
  /// Without a call of the callback, which could cancel work that is done.
  void count_quietly(std::size_t items) { done_ += static_cast<double>(items); }

 private:
  const ProgressCallback& callback_;
  std::chrono::milliseconds pause_;
  std::chrono::steady_clock::time_point next_;
  std::string_view stage_ = "starting";
  double from_ = 0;
  double to_ = 0;
  double expected_ = 1;
  double done_ = 0;
};

class Job {
 public:
  explicit Job(std::optional<std::int64_t> threads, Reporter* reporter = nullptr);

  /// For work that can be cancelled, but is no part of its stage's items.
  [[nodiscard]] Job uncounted() const;
  /// The same threads, for work that must not be cancelled.
  [[nodiscard]] Job silent() const;

  /// The same job under a memory budget, which leaves it so many bytes to work in.
  [[nodiscard]] Job within(std::size_t bytes, std::size_t most_threads) const;

  [[nodiscard]] std::size_t threads() const { return threads_; }
  [[nodiscard]] std::size_t memory() const { return memory_; }
  // Only the calling thread may use these three, which throw Cancelled.
  void begin(const Stage& stage, std::size_t items) const;
  void count(std::size_t items = 0) const;
  void finish() const;

  /// For a call within this one, whose progress then counts as so many items.
  [[nodiscard]] ProgressCallback counting(std::size_t items) const;

  /// Calls `work(begin, end)` on consecutive ranges of `grain` items, on all threads, and counts
  /// them. If calls throw, the error of the first such range is rethrown.
  void for_ranges(std::size_t count, std::size_t grain,
                  const std::function<void(std::size_t, std::size_t)>& work) const;

  template <class Work>
  void for_each(std::size_t count, std::size_t grain, Work work) const {
    for_ranges(count, grain, [&](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) work(i);
    });
  }

 private:
  std::size_t threads_;
  std::size_t memory_ = kUnlimited;
  Reporter* reporter_;
  bool counts_ = true;
};

}  // namespace deltaemg
