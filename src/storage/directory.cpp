#include "storage/directory.hpp"

#include <algorithm>
#include <utility>

#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"
#include "storage/version1.hpp"

namespace deltaemg {
namespace {

/// Far more than any release writes, and few enough to read at once.
constexpr std::size_t kMostSections = 4096;

template <class Header>
Header read_header(const IndexBytes& file) {
  Header header{};
  if (file.size < sizeof header) file.damaged("it is cut short within its header");
  file.read(0, &header, sizeof header);
  const std::uint32_t checksum = std::exchange(header.checksum, 0);
  if (header.version == 0 || checksum != kernels().crc32c(0, &header, sizeof header)) {
    file.damaged("its header does not match its checksum");
  }
  if (header.zeros != decltype(header.zeros){}) file.damaged("its reserved bytes are not zero");
  return header;
}

std::vector<LocatedSection> read_version1(const IndexBytes& file) {
  const auto header = read_header<Version1Header>(file);
  const auto entry = [](std::string_view tag, std::uint64_t offset, std::uint64_t bytes) {
    return DirectoryEntry::of({tag, SectionType::required, {}}, offset, bytes);
  };
  std::vector<LocatedSection> sections{
      {entry("settings", offsetof(Version1Header, settings), sizeof header.settings), 0}};
  std::uint64_t offset = sizeof header;
  for (std::size_t i = 0; i < kVersion1Tags.size(); ++i) {
    const std::uint64_t bytes = std::min(header.sections[i].bytes, std::uint64_t{1} << 58);
    sections.push_back({entry(kVersion1Tags[i], offset, bytes), round_up(bytes, kCacheLine)});
    sections.back().entry.checksum = static_cast<std::uint32_t>(header.sections[i].checksum);
    offset += sections.back().checked_bytes;
  }
  if (offset != file.size) {
    file.damaged(std::string(file.size < offset ? "it is cut short" : "it is too long") +
                 ": it has " + std::to_string(file.size) + " bytes, and should have " +
                 std::to_string(offset));
  }
  return sections;
}

std::vector<LocatedSection> read_sections(const IndexBytes& file) {
  read_header<FileHeader>(file);
  FileFooter footer{};
  file.read(file.size - sizeof footer, &footer, sizeof footer);
  if (footer.magic != kMagic) {
    file.damaged("it is cut short: it has " + std::to_string(file.size) +
                 " bytes, and does not end with its directory");
  }
  std::vector<DirectoryEntry> entries(std::min<std::size_t>(footer.sections, kMostSections));
  const std::size_t bytes = entries.size() * sizeof(DirectoryEntry);
  if (entries.empty() || sizeof(FileHeader) + bytes + sizeof footer > file.size) {
    file.damaged("its directory has an impossible size");
  }
  std::uint64_t end = file.size - sizeof footer - bytes;
  file.read(end, entries.data(), bytes);
  if (footer.checksum != kernels().crc32c(kernels().crc32c(0, entries.data(), bytes),
                                          &footer.sections, sizeof footer.sections)) {
    file.damaged("its directory does not match its checksum");
  }

  // The sections and their padding cover the file, so that no byte escapes a checksum.
  std::vector<LocatedSection> sections(entries.size());
  for (std::size_t i = entries.size(); i-- > 0; end = entries[i].offset) {
    const DirectoryEntry& entry = entries[i];
    if (entry.offset > end || entry.bytes > end - entry.offset || entry.offset % kCacheLine != 0 ||
        (i == 0 && entry.offset != sizeof(FileHeader))) {
      file.damaged("its sections overlap, or leave a gap");
    }
    sections[i] = {entry, end - entry.offset};
  }
  return sections;
}

}  // namespace

void IndexBytes::damaged(const std::string& cause) const {
  throw FormatError(name + " is damaged: " + cause);
}

std::vector<LocatedSection> read_directory(const IndexBytes& file) {
  FileHeader start{};
  if (file.size > 0) file.read(0, &start, std::min<std::size_t>(sizeof start, file.size));
  if (start.magic != kMagic) throw FormatError(file.name + " is not a deltaemg index");
  if (file.size >= offsetof(FileHeader, checksum) && start.version > kFormatVersion) {
    throw FormatError(file.name + " has format version " + std::to_string(start.version) +
                      ", but this deltaemg reads up to version " + std::to_string(kFormatVersion) +
                      ": upgrade deltaemg");
  }
  return start.version == 1 ? read_version1(file) : read_sections(file);
}

}  // namespace deltaemg
