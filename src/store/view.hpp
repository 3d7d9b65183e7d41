// A store at one version. It never changes, and the next one shares most of it.
#pragma once

#include <memory>
#include <vector>

#include "store/log.hpp"
#include "store/segment.hpp"
#include "store/shares.hpp"
#include "where/mask.hpp"

namespace deltaemg::store {

/// A segment, with the rows that it has lost.
struct Part {
  [[nodiscard]] std::size_t size() const { return entry.rows - mask->size(); }

  SegmentEntry entry;
  std::shared_ptr<const Segment> segment;
  std::shared_ptr<const Mask> mask;
};

class View {
 public:
  /// Of the database's open transaction. `earlier` is null, or a view of any version before it.
  View(Database& database, const Head& its_head, std::shared_ptr<const Catalog> its_catalog,
       const Folder& folder, const Shares& shares, const View* earlier);

  /// A writer seldom needs it, so it is read on first use. The database must be at this version.
  [[nodiscard]] const Tail& tail(Database& database) const;
  /// The place in `parts` of the segment with that row; past them for a row of the log.
  [[nodiscard]] std::size_t place_of(Id id) const;

  const Head head;
  const std::shared_ptr<const Catalog> catalog;
  std::vector<Part> parts;
  std::shared_ptr<const Mask> log_mask;

 private:
  void divide_memory(const Shares& shares);

  std::shared_ptr<const Tail> earlier_tail_;
  Lazy<std::shared_ptr<const Tail>> tail_;
};

}  // namespace deltaemg::store
