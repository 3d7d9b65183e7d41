// Clusters of only the nodes that a filter allows, for the filters that many queries use. A scan of
// them costs what the filter keeps, and does not mind how far those nodes lie from the query.
#pragma once

#include <cstddef>
#include <list>
#include <memory>

#include "base/mutex.hpp"
#include "search/corpus.hpp"

namespace deltaemg {

/// Readers call it under their lock.
class Gatherer {
 public:
  /// Null until the selection has served enough queries, of which so many are new, to pay for them.
  std::shared_ptr<const Clusters> clusters_for(const Selection::Shared& selection,
                                               const Corpus& corpus, std::size_t queries) const
      EXCLUDES(mutex_);
  [[nodiscard]] std::size_t bytes() const EXCLUDES(mutex_);

 private:
  struct Entry {
    Selection::Shared selection;
    std::shared_ptr<const Clusters> clusters;
    std::size_t bytes;
  };

  mutable Mutex mutex_;
  mutable std::list<Entry> entries_ GUARDED_BY(mutex_);  ///< The latest used first.
};

}  // namespace deltaemg
