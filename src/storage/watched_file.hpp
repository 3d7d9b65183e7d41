// An index file that is still read after the load: mapped, or row by row. `save` and `mv` leave its
// bytes alone, but `cp` writes into them.
#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "base/file.hpp"
#include "storage/directory.hpp"

namespace deltaemg {

class WatchedFile : public InputFile {
 public:
  /// Throws FormatError where it is no index file.
  explicit WatchedFile(const std::filesystem::path& path);

  /// It must not outlive this.
  [[nodiscard]] IndexBytes bytes() const;
  /// Throws FormatError where the bytes are no longer those that were opened. It takes two system
  /// calls, and reads the file through once if only its time has changed.
  void require_unchanged() const;

 private:
  [[nodiscard]] bool is_unchanged() const;
  [[nodiscard]] bool matches_checksums() const;

  mutable std::atomic<std::int64_t> modified_;
  std::vector<LocatedSection> directory_;
  FileFooter footer_{};  ///< Its checksum shows a write within the same tick of the clock.
};

}  // namespace deltaemg
