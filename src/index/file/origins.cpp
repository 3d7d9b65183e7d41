#include "index/file/origins.hpp"

#include <utility>

#include "deltaemg/error.hpp"

namespace deltaemg {

Origins::Origin::Origin(const std::filesystem::path& path, Fingerprint known)
    : resolved(resolve_path(path)), print(std::move(known)) {
  std::error_code unknown;
  named = std::filesystem::absolute(path, unknown);
  if (unknown) named = path;
}

void Origins::note_load(const InputFile& file) {
  const MutexLock lock(mutex_);
  loaded_.emplace(file.path(), Fingerprint::of(file));
}

void Origins::commit(AtomicWriter& file, const std::filesystem::path& path,
                     const Fingerprint& written, bool overwrite) {
  Origin next(path, written);
  const MutexLock lock(mutex_);
  std::optional<Origin>& known = loaded_ && loaded_->is_at(next) ? loaded_ : saved_;
  std::error_code unknown;
  if (!overwrite && known && known->is_at(next) &&
      std::filesystem::is_regular_file(path, unknown) &&
      Fingerprint::of(InputFile(path)) != known->print) {
    throw Conflict("cannot save to " + path.string() +
                   ": another writer has changed it since this index was loaded or saved; load it "
                   "again and repeat your change, or save with overwrite to discard the other");
  }
  file.put_in_place();
  if (&known == &loaded_) saved_.reset();
  known = std::move(next);
  file.sync_folder();
}

}  // namespace deltaemg
