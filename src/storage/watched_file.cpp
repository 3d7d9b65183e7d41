#include "storage/watched_file.hpp"

#include <algorithm>
#include <cstring>

#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {

WatchedFile::WatchedFile(const std::filesystem::path& path)
    : InputFile(path), modified_(status().modified), directory_(read_directory(bytes())) {
  read(size() - sizeof footer_, &footer_, sizeof footer_);
}

IndexBytes WatchedFile::bytes() const {
  return {path().string(), size(), [this](std::uint64_t offset, void* out, std::size_t length) {
            read(offset, out, length);
          }};
}

bool WatchedFile::matches_checksums() const {
  std::vector<char> piece(std::size_t{1} << 16);
  return std::ranges::all_of(directory_, [&](const LocatedSection& section) {
    std::uint32_t checksum = 0;
    for (std::uint64_t at = 0; at < section.checked_bytes; at += piece.size()) {
      const std::size_t length = std::min<std::uint64_t>(piece.size(), section.checked_bytes - at);
      read(section.entry.offset + at, piece.data(), length);
      checksum = kernels().crc32c(checksum, piece.data(), length);
    }
    return checksum == section.entry.checksum;
  });
}

bool WatchedFile::is_unchanged() const {
  const Status now = status();
  if (now.size != size()) return false;
  FileFooter footer{};
  read(size() - sizeof footer, &footer, sizeof footer);
  if (std::memcmp(&footer, &footer_, sizeof footer) != 0) return false;
  if (now.modified == modified_) return true;
  if (!matches_checksums()) return false;
  modified_ = now.modified;
  return true;
}

void WatchedFile::require_unchanged() const {
  if (is_unchanged()) return;
  throw FormatError(
      path().string() +
      " was cut short or overwritten in place while this index was reading from it: load it "
      "again, and replace an open index's file by save or mv, never by cp");
}

}  // namespace deltaemg
