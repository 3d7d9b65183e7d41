#include "store/backup.hpp"

#include <algorithm>
#include <cerrno>

#include "store/opening.hpp"

namespace deltaemg::store {
namespace {

/// Under a new epoch, since the two stores go their own ways from here.
Head write_draft(const Reading& reading, const Folder& target, const Job& job) {
  target.remove_draft();
  const bool replaces = fs::exists(target.database());
  AtomicWriter(target.draft(), replaces ? target.database() : reading.session.folder.database())
      .commit();
  Database draft(target.draft(), Database::Access::write);
  draft.copy_from(reading.database(), job);
  Head head = reading.head();
  head.epoch = random_name();
  write_head(draft, head);
  if (!draft.empty_wal({}))
    throw IoError("cannot write " + target.draft().string() + ": it is in use", EBUSY);
  return head;
}

/// Those that the folder has, but the catalog does not name.
void remove_other_segments(const Folder& folder, std::span<const SegmentEntry> kept) {
  std::error_code unknown;
  for (const fs::directory_entry& file : fs::directory_iterator(folder.path, unknown)) {
    const auto name = Folder::segment_of(file);
    if (name && std::ranges::count(kept, *name, &SegmentEntry::name) == 0)
      folder.remove_segment(*name);
  }
}

}  // namespace

std::string back_up(Session& session, const Folder& target, const BackupOptions& options,
                    const Job& job) {
  const std::string name = target.path.string();
  std::error_code unknown;
  if (options.revision && !options.replace)
    throw InvalidArgument("revision applies with replace only");
  if (session.in_transaction())
    throw InvalidArgument("a store cannot be backed up inside a transaction");
  if (fs::equivalent(target.path, session.folder.path, unknown))
    throw InvalidArgument("a store cannot be backed up onto itself");
  const bool was_there = fs::exists(target.path, unknown);
  const bool was_empty =
      !was_there || (fs::is_directory(target.path, unknown) && fs::is_empty(target.path, unknown));
  if (!was_empty && !options.replace)
    throw IoError("cannot back up into " + name + ": it is not an empty folder", EEXIST);
  target.create();
  WriterTurn turn(target);
  turn.take(job);

  std::optional<Connection> old;
  std::vector<SegmentEntry> old_segments;
  if (fs::exists(target.database())) {
    if (!options.replace)
      throw IoError("cannot back up into " + name + ": it holds a store", EEXIST);
    const Head head = read_head(old.emplace(target, false).database);
    if (options.revision && *options.revision != head.revision_name())
      throw Conflict("another writer has changed the store " + name +
                     " since this one read or wrote it");
    old_segments = Catalog::read(old->database, head)->segments;
  }

  const Reading reading(session);
  Head head;
  try {
    head = write_draft(reading, target, job.uncounted());
    std::size_t bytes = 0;
    for (const Part& part : reading.view().parts) bytes += part.entry.bytes;
    job.begin(stage::kSaving, bytes);
    for (const Part& part : reading.view().parts) part.segment->copy_to(target, job);
  } catch (...) {
    target.remove_draft();
    remove_other_segments(target, old_segments);
    if (was_empty && !old) {
      for (const fs::path& lock : {target.writer_lock(), target.queue_lock()})
        fs::remove(lock, unknown);
      if (!was_there) fs::remove(target.path, unknown);
    }
    throw;
  }
  if (old) {
    Database draft(target.draft(), Database::Access::write);
    old->database.copy_from(draft, job.silent());
  } else {
    for (const char* ending : {"-wal", "-shm"}) fs::remove(target.database() += ending, unknown);
    target.publish_draft();
    old.emplace(target, false);
  }
  turn.mark(head);
  old->database.empty_wal(std::chrono::seconds(1));
  target.remove_draft();
  remove_other_segments(target, reading.catalog().segments);
  return head.revision_name();
}

}  // namespace deltaemg::store
