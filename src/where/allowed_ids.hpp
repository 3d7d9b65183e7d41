// The ids of a Filter, and the nodes that they stand for.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "base/bitmap.hpp"
#include "base/flat_map.hpp"
#include "base/mutex.hpp"
#include "deltaemg/options.hpp"

namespace deltaemg {

/// A filter's ids as nodes, at one revision of one index.
struct Selection {
  /// Works out `count` and `tiles`.
  void count_nodes();

  std::uint64_t revision;
  Bitmap nodes;
  std::size_t count = 0;
  std::size_t tiles = 0;  ///< How many runs of kTileRows nodes hold any.
  FlatMap copies{};       ///< Under a condition: the ids that pass, of nodes that have several.
};

class AllowedIds {
 public:
  explicit AllowedIds(std::span<const Id> ids);

  [[nodiscard]] const FlatMap& set() const { return set_; }
  [[nodiscard]] std::span<const Id> ids() const { return ids_; }
  [[nodiscard]] std::size_t bytes() const { return ids_.capacity() * sizeof(Id) + set_.bytes(); }
  /// Unique in the process, and above 0.
  [[nodiscard]] std::uint64_t serial() const { return serial_; }
  /// For an index of so many nodes. It is worked out again only when the revision has changed.
  std::shared_ptr<const Selection> select(std::uint64_t revision, const FlatMap& nodes_by_id,
                                          std::size_t nodes) EXCLUDES(mutex_);

 private:
  std::vector<Id> ids_;  ///< Distinct.
  FlatMap set_;
  std::uint64_t serial_;
  Mutex mutex_;
  std::shared_ptr<const Selection> latest_ GUARDED_BY(mutex_);
};

}  // namespace deltaemg
