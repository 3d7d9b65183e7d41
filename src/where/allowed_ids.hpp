// The ids of a Filter, and the nodes that they stand for.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "base/flat_map.hpp"
#include "base/mutex.hpp"
#include "deltaemg/options.hpp"

namespace deltaemg {

class Selection;
struct RowsView;

class AllowedIds {
 public:
  explicit AllowedIds(std::span<const Id> ids);

  [[nodiscard]] const FlatMap& set() const { return set_; }
  [[nodiscard]] std::span<const Id> ids() const { return ids_; }
  [[nodiscard]] std::size_t bytes() const { return ids_.capacity() * sizeof(Id) + set_.bytes(); }
  /// Unique in the process, and above 0.
  [[nodiscard]] std::uint64_t serial() const { return serial_; }
  /// The same for the same ids.
  [[nodiscard]] std::uint64_t hash() const { return hash_; }

  /// It is worked out again only when the revision has changed.
  std::shared_ptr<const Selection> select(const RowsView& rows) EXCLUDES(mutex_);

 private:
  std::vector<Id> ids_;  ///< Distinct.
  FlatMap set_;
  std::uint64_t serial_;
  std::uint64_t hash_ = 0;
  Mutex mutex_;
  std::shared_ptr<const Selection> latest_ GUARDED_BY(mutex_);
};

}  // namespace deltaemg
