#include "store/chores.hpp"

#include <algorithm>

#include "base/platform.hpp"

namespace deltaemg::store {
namespace {

/// So much does one turn of tidying write or move.
constexpr std::int64_t kPagesInTurn = 256;

/// Runs `step(Database&)` in turns of its own, until it returns false.
template <class Step>
void in_short_turns(Session& session, const Job& job, Step step) {
  for (bool goes_on = true; goes_on; job.count()) {
    Writing writing(session, job);
    goes_on = step(writing.database());
    writing.commit();
  }
}

/// Runs `work(Database&)` in a turn, but in no transaction.
template <class Work>
bool between_transactions(Session& session, const Job& job, Work work) {
  Connection connection(session.folder, false);
  WriterTurn turn(session.folder);
  turn.take(job);
  return work(connection.database);
}

void merge_keyword_index(Session& session, std::int64_t dropped, const Job& job) {
  // A negative number starts a merge of all, and a positive one goes on with it.
  std::int64_t pages = -kPagesInTurn;
  in_short_turns(session, job, [&](Database& database) {
    const std::int64_t before = database.total_changes();
    database.run("INSERT INTO words(words, rank) VALUES ('merge', ?)",
                 std::exchange(pages, kPagesInTurn));
    return database.total_changes() - before >= 2;
  });
  Writing writing(session, job);
  Head& head = writing.change();
  head.dropped_texts -= std::min(head.dropped_texts, dropped);
  writing.commit();
}

/// Of the rows up to `end`.
void merge_everything(Session& session, Id end, bool rebuilds_all, const Job& job) {
  for (Id done = 0;;) {
    std::optional<Rebuild> rebuild;
    Id next = 0;
    {
      const Reading reading(session);
      const std::vector<Part>& parts = reading.view().parts;
      const std::size_t first = reading.view().place_of(done);
      if (first == parts.size() || parts[first].entry.first >= end) return;
      const Run run = longest_run(parts, first, session.shares);
      next = parts[run.end - 1].entry.end;
      if (run.end == first + 1 && parts[first].mask->size() == 0 && !rebuilds_all) {
        done = next;
        continue;
      }
      if (!rebuild.emplace(reading).claim(reading, run)) rebuild.reset();
    }
    if (rebuild) {
      if (carry_out(session, *rebuild, session.shares.merge, job)) done = next;
    } else {
      job.begin(stage::kWaitingForUpkeep, 0);
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
      require_files(Reading(session));
    }
  }
}

/// Freed pages, the unused ends of others and the WAL may all hold what was removed.
void erase_from_database(Session& session, std::int64_t removals, const Job& job) {
  {
    Writing writing(session, job);
    writing.database().run("INSERT INTO words(words) VALUES ('optimize')");
    writing.change().dropped_texts = 0;
    writing.commit();
  }
  between_transactions(session, job, [](Database& database) {
    database.run("VACUUM");
    return true;
  });
  {
    Writing writing(session, job);
    Head& head = writing.change();
    head.erased = std::clamp(removals, std::min(head.erased, head.removals), head.removals);
    writing.commit();
  }
  const auto empty_wal = [](Database& database) {
    return database.empty_wal(std::chrono::milliseconds(100));
  };
  while (!between_transactions(session, job, empty_wal)) {
    job.begin(stage::kWaitingForReaders, 0);
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
}

}  // namespace

void require_files(const Reading& reading) {
  for (const Part& part : reading.view().parts) {
    const fs::path& file = part.segment->file().path();
    if (fs::exists(file)) continue;
    // A merge may have replaced it since.
    const Reading now(reading.session, Reading::Needs::tables);
    if (std::ranges::count(now.catalog().segments, part.entry.name, &SegmentEntry::name) > 0)
      throw FormatError("the store has lost a file: " + file.string());
  }
}

bool carry_out(Session& session, Rebuild& rebuild, std::size_t memory, const Job& job) {
  rebuild.build(memory, job);
  release_free_memory();
  Writing writing(session, job);
  if (!rebuild.install(writing)) return false;
  writing.commit();
  return true;
}

void flush_log(Session& session, std::size_t fewest_rows, const Job& job) {
  std::optional<Rebuild> rebuild;
  {
    const Reading reading(session);
    if (reading.head().logged() < fewest_rows && !session.shares.flush_is_due(reading.head()))
      return;
    rebuild.emplace(reading).take_log(reading, {});
  }
  carry_out(session, *rebuild, session.shares.flush, job);
}

void settle_segments(Session& session, Id end, const Job& job) {
  Writing writing(session, job);
  Catalog catalog = writing.catalog();
  bool has_changed = false;
  for (SegmentEntry& entry : catalog.segments)
    has_changed |= entry.end <= end && std::exchange(entry.is_settled, 1) == 0;
  if (has_changed) writing.replace(std::move(catalog));
  writing.commit();
}

void tidy_database(Session& session, const Job& job) {
  const Head head = Reading(session, Reading::Needs::tables).head();
  if (head.dropped_texts > head.texts / 4 + 100)
    merge_keyword_index(session, head.dropped_texts, job);
  in_short_turns(session, job, [](Database& database) {
    if (database.number("PRAGMA freelist_count") <=
        kPagesInTurn + database.number("PRAGMA page_count") / 16)
      return false;
    database.run("PRAGMA incremental_vacuum(256)");
    return true;
  });
  between_transactions(session, job, [](Database& database) { return database.empty_wal({}); });
}

void sweep_folder(Session& session, const Job& job) {
  Writing writing(session, job);
  std::vector<std::uint64_t> strays;
  for (const fs::directory_entry& file : fs::directory_iterator(session.folder.path)) {
    const auto name = Folder::segment_of(file);
    if (name && std::ranges::count(writing.catalog().segments, *name, &SegmentEntry::name) == 0)
      strays.push_back(*name);
  }
  for (const std::uint64_t name : strays) writing.note_dropped(name);
  // A commit overwrites any failed one in the WAL, which might name those files.
  if (!strays.empty()) static_cast<void>(writing.change());
  clear_leftovers(session.folder.path);
  session.folder.remove_draft();
  writing.commit();
}

void compact_store(Session& session, bool rebuilds_all, const Job& job) {
  FileLock merging(session.folder.merge_lock());
  merging.lock(job, stage::kWaitingForUpkeep);
  FileLock flushing(session.folder.flush_lock());
  const Head head = Reading(session, Reading::Needs::tables).head();
  flushing.lock(job, stage::kWaitingForUpkeep);
  sweep_folder(session, job);
  flush_log(session, 1, job.uncounted());
  flushing.unlock();
  merge_everything(session, head.next_id, rebuilds_all, job);
  settle_segments(session, head.next_id, job);
  erase_from_database(session, head.removals, job);
  static_cast<void>(Reading(session));  // It lets go of the old files.
}

}  // namespace deltaemg::store
