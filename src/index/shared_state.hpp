// An index's State behind its two locks. The only ways to it are a Reader and a Writer.
//
// Changes take turns in the writers' queue, and may run for minutes. Searches hold the readers'
// lock for a few queries at a time. A change does its work beside them, and holds that lock alone
// only for the moment in which it publishes a result.
#pragma once

#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "base/read_write_lock.hpp"
#include "base/writer_queue.hpp"
#include "build/linker.hpp"
#include "build/repair.hpp"
#include "index/change/copy_finder.hpp"
#include "index/change/tuning.hpp"
#include "index/state.hpp"

namespace deltaemg {

/// Upkeep that is under way, and the share of it that the changes since have paid for.
template <class Work>
struct Pending {
  std::unique_ptr<Work> work;
  double share = 0;
};

/// What only changes need. Each part is made when one first does, and none is saved.
struct UpdateState {
  SpanningTree tree;
  std::optional<CopyFinder> copies;
  std::vector<Node> unlinked;  ///< Descending; known when `copies` is.
  std::size_t changed = 0;     ///< Nodes that have come or gone since upkeep last had a turn.
  Pending<Repair> repair;
  Pending<Tuning> tuning;
  /// Vectors were erased during that tuning, whose centroids nobody has searched for their
  /// remnants.
  bool erased_while_tuning = false;
};

class SharedState {
 public:
  explicit SharedState(std::unique_ptr<State> state)
      : auditor_(state->auditor), projection_(state->projection), state_(std::move(state)) {}

  // These two have locks of their own.
  [[nodiscard]] Auditor& auditor() const { return auditor_; }
  [[nodiscard]] const ProjectionCache& projection() const { return projection_; }
  /// For a reader that looks up ids, whose table it may have to make first.
  [[nodiscard]] Stay stay_for_lookup() const NO_THREAD_SAFETY_ANALYSIS {
    return state_->lookup.peek() != nullptr ? Stay::brief : Stay::lengthy;
  }

 private:
  friend class Reader;
  friend class Writer;

  Auditor& auditor_;
  const ProjectionCache& projection_;
  mutable ReadWriteLock readers_;
  const std::unique_ptr<State> state_ PT_GUARDED_BY(readers_);
  WriterQueue writers_;
  UpdateState update_state_;  ///< Only the Writer uses it.
};

/// Every call starts with this, as a Reader or as a Writer.
inline void require_own_file(const State& state) {
  if (const auto file = state.file.lock()) file->require_unchanged();
}

/// Holds the readers' lock. A scan, or anything else whose time grows with the index, must declare
/// a lengthy stay: a change may be waiting for a brief one, and all other searches behind the
/// change.
class Reader {
 public:
  explicit Reader(const SharedState& shared, Stay stay = Stay::brief) NO_THREAD_SAFETY_ANALYSIS
      : lock_(shared.readers_, stay),
        state_(*shared.state_) {
    require_own_file(state_);
  }

  [[nodiscard]] const State& state() const { return state_; }

 private:
  ReadLock lock_;
  const State& state_;
};

/// Holds the turn to change the index. Nobody else writes meanwhile, so it reads without the lock.
class Writer {
 public:
  Writer(SharedState& shared, const Job& job) : shared_(shared), turn_(shared.writers_, job) {
    require_own_file(state());
  }

  [[nodiscard]] const State& state() const { return unlocked(); }
  [[nodiscard]] const Contents& contents() const { return state().contents; }
  [[nodiscard]] const Graph& graph() const { return contents().graph; }

  /// Calls `change(State&)` while no search runs. It should be quick.
  template <class Change>
  void publish(Change change) {
    const WriteLock lock(shared_.readers_);
    change(*shared_.state_);
  }

  /// Puts those contents in place, and leaves the old ones in `contents`.
  void replace(Contents& contents) {
    publish([&](State& state) { state.replace(contents); });
    update_state() = {};
  }

  // What no search reads needs no lock.
  [[nodiscard]] UpdateState& update_state() { return shared_.update_state_; }
  [[nodiscard]] NewRows& new_rows() { return unlocked().new_rows; }
  void write_vector(Node unlinked, PreparedQuery& vector) {
    unlocked().contents.graph.write_vector(unlinked, vector);
  }

  /// It publishes each of its steps by itself.
  [[nodiscard]] Linker linker() {
    const std::unique_ptr<Repair>& repair = update_state().repair.work;
    return Linker::for_update(unlocked().contents.graph, update_state().tree, shared_.readers_,
                              repair ? &repair->staying() : nullptr);
  }
  /// The same holds for this, which may outlast the writer.
  [[nodiscard]] std::unique_ptr<Repair> new_repair(Repair::Reach reach = Repair::Reach::all);

 private:
  [[nodiscard]] State& unlocked() const NO_THREAD_SAFETY_ANALYSIS { return *shared_.state_; }

  SharedState& shared_;
  WriterLock turn_;
};

}  // namespace deltaemg
