#include "search/gatherer.hpp"

#include <algorithm>

namespace deltaemg {
namespace {

/// Gathering so many members takes about as long as one query gains by it.
constexpr std::size_t kGatheredPerQuery = 1000;
/// With fewer members for each cluster, or fewer in all than twice the rows that are listed at
/// once, a proven scan is as quick.
constexpr std::size_t kFewestPerCluster = 8;

}  // namespace

std::shared_ptr<const Clusters> Gatherer::clusters_for(const Selection::Shared& selection,
                                                       const Corpus& corpus,
                                                       std::size_t queries) const {
  const Clusters& whole = corpus.clusters;
  const std::size_t count = selection->count;
  if (selection->bits() == nullptr || whole.empty() ||
      count < std::max(kFewestPerCluster * whole.size(), 2 * row_thresholds.listed) ||
      count > corpus.graph.live_count() / 3 * 2)
    return nullptr;
  {
    const MutexLock guard(mutex_);
    if (const auto found = std::ranges::find(entries_, selection, &Entry::selection);
        found != entries_.end()) {
      entries_.splice(entries_.begin(), entries_, found);
      return found->clusters;
    }
  }
  // One thread gathers, and the others go on without.
  const std::size_t due = (count + whole.covered_count / 16) / kGatheredPerQuery + 2;
  const std::size_t before = selection->uses.fetch_add(queries);
  if (before >= due || before + queries < due) return nullptr;
  auto made = std::make_shared<const Clusters>(
      whole.gathered(*selection->bits(), corpus.graph.quantizer()));

  // Together they take about as much memory as the whole clusters.
  const MutexLock guard(mutex_);
  entries_.push_front({selection, made, made->bytes()});
  std::size_t total = 0;
  entries_.remove_if([&](const Entry& entry) {
    const bool stays = entry.selection->revision == selection->revision &&
                       ((total += entry.bytes) <= whole.bytes() || entry.clusters == made);
    if (!stays) entry.selection->uses = 0;
    return !stays;
  });
  return made;
}

std::size_t Gatherer::bytes() const {
  const MutexLock guard(mutex_);
  std::size_t total = 0;
  for (const Entry& entry : entries_) total += entry.bytes;
  return total;
}

}  // namespace deltaemg
