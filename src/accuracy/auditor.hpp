// The audit of one index, behind one lock. A Monitor serves all promises on searches by k, or by
// radius, whose filters keep a like share of the rows.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <list>
#include <optional>
#include <span>
#include <vector>

#include "accuracy/monitor.hpp"
#include "base/mutex.hpp"
#include "deltaemg/results.hpp"

namespace deltaemg {

/// A query to trace.
struct CheckOrder {
  std::size_t row;
  bool priced;
};

struct Check {
  Trace trace;
  double cost = 0;  ///< In expansions.
};

/// Any call may run beside any other. None calls back under the lock.
class Auditor {
 public:
  /// As the file holds it. The ramps follow from the profile.
  struct Saved {
    Promise promise;
    std::uint64_t unused;
    std::uint32_t threshold;
    float cost;
    std::uint32_t has_profile;
    Profile profile;
    Method method;
  };

  /// Traces those rows, up to that rule.
  using CheckRows = std::function<std::vector<Check>(std::span<const CheckOrder>, std::size_t)>;

  Verdict verdict(const Promise& promise, const Baseline& baseline, std::uint64_t seed);
  /// Shows the monitor those queries, answered or not, and runs the checks that it wants. Returns
  /// the row at which the era ended, if it has.
  std::optional<std::size_t> follow(const Promise& promise, std::uint64_t era,
                                    std::span<const Observation> queries,
                                    const CheckRows& check_rows);
  /// As Monitor::enough_for.
  Setting enough_for(const Promise& promise, std::uint64_t era,
                     std::span<const Observation> checked);
  struct Review {
    /// For so many the answers stand: where the sort of query has changed, the rest need a new
    /// verdict.
    std::size_t standing;
    std::vector<std::size_t> too_light{};  ///< Those of them that need the deep search after all.
  };
  /// Audits queries that were answered by that verdict, in their order.
  Review review(const Promise& promise, const Verdict& used, std::span<const Observation> answered,
                const CheckRows& check_rows);
  /// Whether it has yet to count a query.
  [[nodiscard]] bool is_idle() const;
  /// Counts answers that need no review, and miss that share of their true neighbours.
  void count(std::size_t queries, double missed = 0);

  /// The index has a new calibration or a new space, so the traces are void.
  void forget() noexcept;
  /// It rises with each `forget`, which no search may run beside.
  [[nodiscard]] std::uint64_t generation() const { return generation_; }
  /// The counts start afresh too.
  void reset_counts();

  [[nodiscard]] AuditInfo info() const;
  /// The settings that it has tightened. They hold no query.
  [[nodiscard]] std::vector<Saved> saved() const;
  void restore(std::span<const Saved> saved, const Calibration& calibration, std::uint64_t seed);

 private:
  struct Lane {
    std::uint32_t sort;
    Monitor monitor;
  };

  Monitor& monitor_for(const Promise& promise, std::uint64_t seed) REQUIRES(mutex_);
  /// Null where that era is over. Another thread may end it whenever the lock is free.
  Monitor* monitor_in(std::uint64_t era) REQUIRES(mutex_);

  mutable Mutex mutex_;
  std::list<Lane> lanes_ GUARDED_BY(mutex_);  ///< The latest used first.
  std::uint64_t eras_ GUARDED_BY(mutex_) = 0;
  std::atomic<std::uint64_t> generation_ = 0;
  std::uint64_t queries_ GUARDED_BY(mutex_) = 0;
  std::uint64_t checked_ GUARDED_BY(mutex_) = 0;
  double missed_ GUARDED_BY(mutex_) = 0;
};

}  // namespace deltaemg
