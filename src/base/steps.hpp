// Long work in phases, which can be done at once or a little at a time.
#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <vector>

#include "base/job.hpp"

namespace deltaemg {

/// After a step has thrown, the work cannot go on.
class Steps {
 public:
  using Count = std::function<std::size_t()>;
  using Slice = std::function<void(std::size_t begin, std::size_t end, const Job&)>;

  explicit Steps(const Stage& stage) : stage_(stage) {}

  /// A phase at whose `end` that share of the work is done. Its items are counted as it starts, and
  /// done in slices of at least `grain`.
  void add(double end, Count count, std::size_t grain, Slice slice);
  /// A phase that cannot be divided.
  void add(double end, std::function<void(const Job&)> step);

  /// Works until that share is done. From 1 on, each phase that is left is one slice. Returns
  /// whether all is done.
  bool advance(double until, const Job& job);

 private:
  struct Phase {
    double end;
    Count count;
    std::size_t grain;
    Slice slice;
  };

  Stage stage_;
  std::vector<Phase> phases_;
  std::size_t current_ = 0;
  std::optional<std::size_t> count_;  ///< Of the current phase, once it has started.
  std::size_t done_ = 0;
};

}  // namespace deltaemg
