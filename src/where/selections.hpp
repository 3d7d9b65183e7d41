// The nodes that conditions select, kept for the next search. After a small change, only the nodes
// that it touched are tested again.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>

#include "rows/id_table.hpp"
#include "rows/records.hpp"
#include "where/allowed_ids.hpp"
#include "where/expression.hpp"

namespace deltaemg {

/// All that a condition reads of an index.
struct RowsView {
  const Records& records;
  const IdTable& ids;
  const FlatMap& nodes_by_id;
  const Bitmap& live;
  std::size_t nodes;
  std::uint64_t revision;
};

/// The ids of those nodes that passed, ascending.
std::vector<Id> selected_ids(const Selection& selection, const RowsView& rows);
std::size_t count_selected(const Selection& selection, const RowsView& rows);

class Selections {
 public:
  /// What is known of one condition, with one list of allowed ids or none.
  class Entry {
   public:
    Entry(Expression::Part condition, std::uint64_t list)
        : condition_(std::move(condition)), list_(list) {}

   private:
    friend class Selections;
    const Expression::Part condition_;
    const std::uint64_t list_;
    std::atomic<std::size_t> bytes_ = 0;
    Mutex mutex_;
    std::shared_ptr<const Selection> latest_ GUARDED_BY(mutex_);
    std::uint64_t touches_seen_ GUARDED_BY(mutex_) = 0;
  };

  /// `allowed` may be null.
  std::shared_ptr<Entry> entry_for(const Condition& condition, const AllowedIds* allowed) const
      EXCLUDES(mutex_);
  /// Throws InvalidArgument where the condition is wrong.
  std::shared_ptr<const Selection> select(Entry& entry, const AllowedIds* allowed,
                                          const RowsView& rows) const;
  [[nodiscard]] std::size_t bytes() const EXCLUDES(mutex_);

  // No search may be running during these two.
  /// The node's ids, or their attributes, have changed.
  void touch(Node node) noexcept { touched_[touches_++ % touched_.size()] = node; }
  void touch_all() noexcept { touches_ += touched_.size() + 1; }

 private:
  std::array<Node, 4096> touched_{};  ///< The latest, in a ring.
  std::uint64_t touches_ = 0;
  mutable Mutex mutex_;
  mutable std::list<std::shared_ptr<Entry>> entries_ GUARDED_BY(mutex_);  ///< The latest first.
};

}  // namespace deltaemg
