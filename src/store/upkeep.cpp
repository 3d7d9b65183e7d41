#include "store/upkeep.hpp"

#include <algorithm>
#include <csignal>

namespace deltaemg::store {
namespace {

constexpr std::chrono::milliseconds kAfterFailure{10'000};
/// A closing handle merges at most so many rows for each that it has written, or for each of a
/// flush.
constexpr std::size_t kMergedAtClose = 4;
/// At the end of a burst, a log of a flush's rows over this joins the burst's segments.
constexpr std::size_t kSmallestLastFlush = 16;

bool has_stray_files(const Reading& reading) {
  const fs::directory_iterator files(reading.session.folder.path);
  return std::any_of(begin(files), end(files), [&](const fs::path& file) {
    const auto name = Folder::segment_of(file);
    return name ? std::ranges::count(reading.catalog().segments, *name, &SegmentEntry::name) == 0
                : file.extension() == ".part";
  });
}

}  // namespace

bool upkeep_is_due(const View& view, const Shares& shares) {
  return shares.flush_is_due(view.head) || due_merge(view.parts, shares, true, kUnlimited);
}

Upkeep::Upkeep(Session& session, std::optional<std::int64_t> threads)
    : session_(session),
      threads_(threads.value_or(static_cast<std::int64_t>(divide_up(usable_cores(), 2)))) {}

void Upkeep::resume() {
  const Reading reading(session_);
  if (!upkeep_is_due(reading.view(), session_.shares) && !has_stray_files(reading)) return;
  const MutexLock guard(mutex_);
  if (session_.shares.flush_is_due(reading.head())) wake(flushes_);
  wake(merges_);
}

void Upkeep::note_commit(const Head& before, const Head& after) noexcept {
  const std::int64_t removed = after.removals - before.removals;
  written_ += static_cast<std::size_t>(after.next_id - before.next_id + removed);
  const MutexLock guard(mutex_);
  if (session_.shares.flush_is_due(after)) wake(flushes_);
  unseen_removals_ += removed;
  const auto fewest = static_cast<std::int64_t>(session_.shares.flush_rows / kSmallestLastFlush);
  if (after.log_first == before.log_first && unseen_removals_ <= std::max(after.size / 256, fewest))
    return;
  unseen_removals_ = 0;
  wake(merges_);
}

void Upkeep::wake(Lane& lane) {
  if (is_closing_ || std::exchange(lane.is_wanted, true)) return;
  changed_.notify_all();
  try {
    if (!lane.thread.joinable()) lane.thread = std::thread([this, &lane] { serve(lane); });
  } catch (const std::exception& error) {
    lane.error = error.what();
    lane.is_wanted = false;
  }
}

void Upkeep::serve(Lane& lane) {
  sigset_t signals;
  sigfillset(&signals);
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);  // They are for the program's own threads.
  const bool merges = &lane == &merges_;
  const ProgressCallback goes_on = [&](const Progress&) {
    return !is_stopped_ && (!merges || (compacting_ == 0 && merging_ <= most_merged_));
  };
  MutexLock guard(mutex_);
  while (!is_closing_) {
    if (!std::exchange(lane.is_wanted, false)) {
      guard.wait(changed_);
      continue;
    }
    lane.is_working = true;
    guard.unlock();
    Outcome outcome = Outcome::must_wait;
    std::optional<std::string> error;
    try {
      Reporter reporter(goes_on);
      const Job job(threads_, &reporter);
      outcome = merges ? merge(is_at_rest(), job) : flush(kUnlimited, job);
    } catch (const Cancelled&) {  // NOLINT(bugprone-empty-catch)
    } catch (const std::exception& failure) {
      error = failure.what();
    }
    guard.lock();
    lane.is_working = false;
    if (error || outcome != Outcome::must_wait) lane.error = error.value_or("");
    changed_.notify_all();
    if (outcome == Outcome::idle) continue;
    lane.is_wanted = true;
    const auto until =
        std::chrono::steady_clock::now() + (error ? kAfterFailure : store_limits.rest / 8);
    while (outcome == Outcome::must_wait && !is_closing_ &&
           std::chrono::steady_clock::now() < until)
      guard.wait_for(changed_, store_limits.rest / 8);
  }
}

Upkeep::Outcome Upkeep::flush(std::size_t fewest_rows, const Job& job) {
  const Head head = Reading(session_, Reading::Needs::tables).head();
  if (head.logged() < fewest_rows && !session_.shares.flush_is_due(head)) return Outcome::idle;
  FileLock lock(session_.folder.flush_lock());
  if (!lock.try_lock()) return Outcome::must_wait;
  flush_log(session_, fewest_rows, job);
  return Outcome::worked;
}

bool Upkeep::is_at_rest() {
  const std::int64_t revision = Reading(session_, Reading::Needs::tables).head().revision;
  const auto now = std::chrono::steady_clock::now();
  if (std::exchange(revision_, revision) != revision) revised_ = now;
  return now - revised_ >= store_limits.rest;
}

Upkeep::Outcome Upkeep::merge(bool at_rest, const Job& job) {
  const Shares& shares = session_.shares;
  merging_ = 0;
  FileLock lock(session_.folder.merge_lock());
  if (compacting_ > 0 || !lock.try_lock()) return Outcome::must_wait;
  if (at_rest) {
    const auto has_several = [](const Reading& reading) {
      const std::vector<Part>& parts = reading.view().parts;
      return parts.size() >= first_unsettled(parts) + 2;
    };
    const bool has_burst = has_several(Reading(session_));
    const Outcome flushed =
        flush(has_burst ? divide_up(shares.flush_rows, kSmallestLastFlush) : kUnlimited, job);
    if (flushed != Outcome::idle) return flushed;
  }
  std::optional<Rebuild> rebuild;
  Id end = 0;
  {
    const Reading reading(session_);
    const std::vector<Part>& parts = reading.view().parts;
    end = reading.head().log_first;
    if (const std::optional<Run> run = due_merge(parts, shares, at_rest, most_merged_)) {
      if (!rebuild.emplace(reading).claim(reading, *run)) {
        require_files(reading);
        return Outcome::must_wait;
      }
    }
  }
  if (!rebuild) return at_rest ? clean_up(end, job) : Outcome::must_wait;
  merging_ = rebuild->rows();
  carry_out(session_, *rebuild, shares.merge, job);
  return Outcome::worked;
}

Upkeep::Outcome Upkeep::clean_up(Id end, const Job& job) {
  settle_segments(session_, end, job);
  if (FileLock flushing(session_.folder.flush_lock()); flushing.try_lock())
    sweep_folder(session_, job);
  tidy_database(session_, job);
  written_ = 0;
  return Outcome::idle;
}

void Upkeep::finish(const Job& job) {
  most_merged_ = kMergedAtClose * (written_ + 2 * session_.shares.flush_rows);
  {
    MutexLock guard(mutex_);
    const bool has_work = written_ > 0 && (flushes_.thread.joinable() || merges_.thread.joinable());
    if (std::exchange(is_closing_, true) || !has_work) return;
    changed_.notify_all();
    while (flushes_.is_working || merges_.is_working) {
      guard.wait_for(changed_, std::chrono::milliseconds(20));
      guard.unlock();
      job.begin(stage::kWaitingForUpkeep, 0);
      guard.lock();
    }
  }
  try {
    flush(kUnlimited, job);
    while (merge(true, job) == Outcome::worked) continue;
  } catch (const IoError&) {  // NOLINT(bugprone-empty-catch): the rows are safe, and a later writer
                              // goes on.
  }
}

void Upkeep::stop() noexcept {
  {
    const MutexLock guard(mutex_);
    is_closing_ = true;
    if (is_stopped_.exchange(true)) return;
    changed_.notify_all();
  }
  for (Lane* lane : {&flushes_, &merges_}) {
    if (lane->thread.joinable()) lane->thread.join();
  }
}

void Upkeep::compact(bool rebuilds_all, const Job& job) {
  const auto uncount = [](std::atomic<int>* count) { --*count; };
  ++compacting_;
  const std::unique_ptr<std::atomic<int>, decltype(uncount)> counted(&compacting_, uncount);
  compact_store(session_, rebuilds_all, job);
}

std::string Upkeep::error() const {
  const MutexLock guard(mutex_);
  return flushes_.error.empty() ? merges_.error : flushes_.error;
}

}  // namespace deltaemg::store
