#include "where/allowed_ids.hpp"

#include <atomic>

#include "base/random.hpp"
#include "where/selection.hpp"

namespace deltaemg {

AllowedIds::AllowedIds(std::span<const Id> ids) {
  static std::atomic<std::uint64_t> last_serial{0};
  serial_ = ++last_serial;
  set_.reserve(ids.size());
  for (const Id id : ids) {
    if (!set_.assign(id, 0)) continue;
    ids_.push_back(id);
    hash_ += mix(static_cast<std::uint64_t>(id) + 1);
  }
}

Selection::Shared AllowedIds::select(const RowsView& rows) {
  const MutexLock guard(mutex_);
  if (!latest_ || latest_->revision != rows.revision)
    latest_ = Selection::of(Matcher::among(*this), rows);
  return latest_;
}

}  // namespace deltaemg
