// The threads on which a writing handle keeps its store in shape. One lane turns the log into
// segments and the other merges them, so a long merge holds up neither the log nor the writers.
// Each lane has a lock file, so of all the processes one does its work.
#pragma once

#include <thread>

#include "store/chores.hpp"

namespace deltaemg::store {

class Upkeep {
 public:
  Upkeep(Session& session, std::optional<std::int64_t> threads);
  Upkeep(const Upkeep&) = delete;
  Upkeep& operator=(const Upkeep&) = delete;
  ~Upkeep() { stop(); }

  /// Takes up what earlier processes have left undone.
  void resume() EXCLUDES(mutex_);
  void note_commit(const Head& before, const Head& after) noexcept EXCLUDES(mutex_);
  /// Does what is due and in proportion to this handle's latest writes, and then stops.
  void finish(const Job& job) EXCLUDES(mutex_);
  /// Drops the work under way, for good.
  void stop() noexcept EXCLUDES(mutex_);
  /// Runs `compact_store`, in place of any merge of its own.
  void compact(bool rebuilds_all, const Job& job) EXCLUDES(mutex_);

  /// Why the latest work failed, if it did.
  [[nodiscard]] std::string error() const EXCLUDES(mutex_);

 private:
  enum class Outcome : std::uint8_t { worked, must_wait, idle };

  struct Lane {
    std::thread thread{};
    bool is_wanted = false;
    bool is_working = false;
    std::string error{};
  };

  void wake(Lane& lane) REQUIRES(mutex_);
  void serve(Lane& lane) EXCLUDES(mutex_);
  Outcome flush(std::size_t fewest_rows, const Job& job);
  Outcome merge(bool at_rest, const Job& job);
  Outcome clean_up(Id end, const Job& job);
  /// Whether the rows have stayed the same for a while, as far as its calls have seen.
  bool is_at_rest();

  Session& session_;
  const std::int64_t threads_;
  mutable Mutex mutex_;
  std::condition_variable changed_;
  Lane flushes_;
  Lane merges_;
  std::int64_t unseen_removals_ GUARDED_BY(mutex_) = 0;
  bool is_closing_ GUARDED_BY(mutex_) = false;

  std::atomic<bool> is_stopped_ = false;
  std::atomic<int> compacting_ = 0;
  std::atomic<std::size_t> written_ = 0;               ///< Rows, since the upkeep last caught up.
  std::atomic<std::size_t> merging_ = 0;               ///< The rows of the merge under way,
  std::atomic<std::size_t> most_merged_ = kUnlimited;  ///< which is dropped if it has more.
  std::int64_t revision_ = -1;
  std::chrono::steady_clock::time_point revised_;
};

/// Whether a writer would flush or merge, now or once the writes have paused.
bool upkeep_is_due(const View& view, const Shares& shares);

}  // namespace deltaemg::store
