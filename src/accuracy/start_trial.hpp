// Finds out whether an index's walks should start in its clusters, which takes longer than a start
// at the entry points. Walks of both sorts get the same time, and their misses are compared.
#pragma once

#include <cstddef>
#include <span>

#include "accuracy/truth.hpp"

namespace deltaemg {

class StartTrial {
 public:
  /// So many queries tell. They must not calibrate too, since the choice would suit them.
  static constexpr std::size_t kQueries = 256;

  /// Tries more queries. The corpus must have clusters.
  void run(const Corpus& corpus, std::span<const SampleQuery> queries, const Job& job);
  [[nodiscard]] bool prefers_clusters() const;

 private:
  std::size_t neighbors_ = 0;
  std::size_t missed_from_entries_ = 0;
  std::size_t missed_from_clusters_ = 0;
};

}  // namespace deltaemg
