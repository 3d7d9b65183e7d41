// The latest answers of searches that named no offset. Such a search may have missed a row, so a
// next page of the exact ranking could repeat one of its hits. That page goes on from these
// instead.
#pragma once

#include <array>
#include <vector>

#include "base/mutex.hpp"
#include "deltaemg/options.hpp"

namespace deltaemg::store {

struct Candidate {
  Id id;
  float distance;  ///< NaN where it is not known.
  double score;
};
using Ranking = std::vector<Candidate>;

class FirstPages {
 public:
  /// `search` is a hash of all that decides the answer, the store's revision included.
  void remember(std::uint64_t search, const Ranking& page) EXCLUDES(mutex_) {
    constexpr std::size_t kLongest = 200;
    const MutexLock guard(mutex_);
    Slot& slot = slots_[search % slots_.size()];
    slot.search = search;
    slot.page.assign(page.begin(), page.size() <= kLongest ? page.end() : page.begin());
  }

  [[nodiscard]] Ranking recall(std::uint64_t search) EXCLUDES(mutex_) {
    const MutexLock guard(mutex_);
    const Slot& slot = slots_[search % slots_.size()];
    return slot.search == search ? slot.page : Ranking();
  }

 private:
  struct Slot {
    std::uint64_t search = 0;
    Ranking page;
  };

  Mutex mutex_;
  std::array<Slot, 4096> slots_ GUARDED_BY(mutex_);
};

}  // namespace deltaemg::store
