// The files that an index was loaded from and last saved to, as it knew them. A save that finds
// one of them otherwise would undo another writer's change.
#pragma once

#include <filesystem>
#include <optional>

#include "base/mutex.hpp"
#include "storage/fingerprint.hpp"

namespace deltaemg {

class Origins {
 public:
  void note_load(const InputFile& file) EXCLUDES(mutex_);
  /// Commits `file`, which holds `written`. Throws Conflict, unless it may `overwrite`. The caller
  /// holds the old file's lock.
  void commit(AtomicWriter& file, const std::filesystem::path& path, const Fingerprint& written,
              bool overwrite) EXCLUDES(mutex_);

 private:
  struct Origin {
    Origin(const std::filesystem::path& path, Fingerprint known);
    [[nodiscard]] bool is_at(const Origin& other) const {
      return named == other.named || resolved == other.resolved;
    }

    std::filesystem::path named;  ///< Another writer may have pointed a link in it elsewhere.
    std::filesystem::path resolved;
    Fingerprint print;
  };

  Mutex mutex_;
  std::optional<Origin> loaded_ GUARDED_BY(mutex_);
  std::optional<Origin> saved_ GUARDED_BY(mutex_);
};

}  // namespace deltaemg
