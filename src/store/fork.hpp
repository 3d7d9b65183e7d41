// What a store does about `fork`.
//
// A child must not use its parent's SQLite connections. Nor may it just leave them open: SQLite
// would then believe that the child holds the parent's locks, and take none for a new connection.
// And a lock file that it kept open would stay locked after the parent's death. So each child drops
// all of these at once, and a handle starts afresh when it is next used.
#pragma once

#include <cstdint>

namespace deltaemg::store {

/// No `fork` happens while one lives. They must be brief, and must not nest.
class ForkGuard {
 public:
  ForkGuard();
  ForkGuard(const ForkGuard&) = delete;
  ForkGuard& operator=(const ForkGuard&) = delete;
  ~ForkGuard();
};

/// Higher in a child than in its parent.
std::uint64_t fork_generation();

class DroppedInChild {
 public:
  DroppedInChild(const DroppedInChild&) = delete;
  DroppedInChild& operator=(const DroppedInChild&) = delete;

  /// It runs in the child, before `fork` returns, and must change nothing that the parent sees.
  virtual void drop() noexcept = 0;

 protected:
  DroppedInChild() = default;
  ~DroppedInChild() = default;

  void enlist(const ForkGuard& held);
  void delist(const ForkGuard& held) noexcept;
};

}  // namespace deltaemg::store
