// The removed rows of an index that must not change, such as a store's segment. A mask never
// changes either, so each search keeps the one of its own moment.
#pragma once

#include <list>
#include <memory>
#include <span>
#include <vector>

#include "where/selection.hpp"

namespace deltaemg {

class Mask {
 public:
  Mask() = default;
  /// Those ids, for an index that has not seen them yet.
  explicit Mask(Pairs removed) : removed_(std::move(removed)) {}

  /// With these ids too, which must be new. It starts from what this one has worked out.
  [[nodiscard]] std::shared_ptr<const Mask> with(std::span<const Id> ids) const;

  [[nodiscard]] const Pairs& removed() const { return removed_; }
  [[nodiscard]] std::size_t size() const { return removed_.size(); }
  [[nodiscard]] bool hides(Id id) const { return removed_.find(id).has_value(); }

  /// What is left of that selection, or with none, of all the rows.
  [[nodiscard]] Selection::Shared apply(const Selection::Shared& selection,
                                        const RowsView& rows) const EXCLUDES(mutex_);

 private:
  struct Applied {
    Selection::Shared given;
    Selection::Shared left;
  };

  [[nodiscard]] const Selection::Hidden& hidden(const RowsView& rows) const;

  Pairs removed_;
  std::shared_ptr<const Selection::Hidden> earlier_;
  std::vector<Id> since_;  ///< The ids that `earlier_` lacks.
  Lazy<std::shared_ptr<const Selection::Hidden>> hidden_;
  mutable Mutex mutex_;
  mutable std::list<Applied> applied_ GUARDED_BY(mutex_);  ///< The latest first.
};

}  // namespace deltaemg
