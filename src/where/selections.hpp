// The nodes that conditions select, kept for the next search. After a small change, only the nodes
// that it touched are tested again.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>

#include "base/limits.hpp"
#include "where/allowed_ids.hpp"
#include "where/expression.hpp"
#include "where/selection.hpp"

namespace deltaemg {

/// What a search asks of a selection.
struct Demand {
  /// It takes a test whose count is estimated, if at least so many nodes pass. By default it takes
  /// none.
  std::size_t fewest_estimated = kUnlimited;
  std::size_t queries = 0;  ///< How many more it will serve.
};

class Selections {
 public:
  /// `allowed` may be null. Throws InvalidArgument where the condition is wrong.
  Selection::Shared select(const Condition& condition, const AllowedIds* allowed,
                           const RowsView& rows, const Demand& demand) const EXCLUDES(mutex_);
  [[nodiscard]] std::size_t bytes() const EXCLUDES(mutex_);

  // No search may be running during these two.
  /// The node's ids, or their attributes, have changed.
  void touch(Node node) noexcept { touched_[touches_++ % touched_.size()] = node; }
  void touch_all() noexcept { touches_ += touched_.size() + 1; }

 private:
  /// What is known of one condition, with one list of allowed ids or none.
  struct Entry {
    Entry(Expression::Part its_condition, std::uint64_t its_list)
        : condition(std::move(its_condition)), list(its_list) {}

    const Expression::Part condition;
    const std::uint64_t list;
    std::atomic<std::size_t> bytes = 0;
    std::atomic<bool> has_bits = false;
    Mutex mutex;
    Selection::Shared latest GUARDED_BY(mutex);
    std::uint64_t touches_seen GUARDED_BY(mutex) = 0;
    std::size_t queries GUARDED_BY(mutex) = 0;
  };

  std::shared_ptr<Entry> entry_for(const Condition& condition, std::uint64_t list) const
      EXCLUDES(mutex_);
  /// Those since that count of touches, which the ring must still hold.
  [[nodiscard]] std::vector<Node> touched_since(std::uint64_t touches) const;

  std::array<Node, 4096> touched_{};  ///< The latest, in a ring.
  std::uint64_t touches_ = 0;
  mutable Mutex mutex_;
  mutable std::list<std::shared_ptr<Entry>> entries_ GUARDED_BY(mutex_);  ///< The latest first.
};

}  // namespace deltaemg
