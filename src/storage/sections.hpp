// The index file as a container: a header, tagged sections, and a directory of them at the end.
// With the directory last, as in LevelDB's tables, a file is written in one pass and never sought
// in. docs/internals/index-file.md describes the layout.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "base/memory.hpp"

namespace deltaemg {

static_assert(std::endian::native == std::endian::little && sizeof(std::size_t) == 8,
              "the file holds the index as it lies in a 64-bit little-endian memory");

/// The version also covers the numbers of Metric, Kind and Element, the rotation that a seed gives,
/// and the calibration's tables and the walk that they were fitted to.
inline constexpr std::uint32_t kFormatVersion = 3;
/// As in PNG, the odd bytes show a transfer that mangled the file as text.
inline constexpr std::array<char, 8> kMagic{'\x89', 'D', 'E', 'M', 'G', '\r', '\n', '\x1a'};

/// Sections start on a cache line. Those of kLargeSection bytes or more start on a page, which
/// direct reads need.
inline constexpr std::size_t kDirectAlignment = 4096;
inline constexpr std::size_t kLargeSection = 16 * kDirectAlignment;

/// What a section holds, as the code that writes and reads it knows it.
struct SectionType {
  enum Need : std::uint8_t {
    optional,  ///< A release that does not know it may skip it.
    required,  ///< A release that does not know it must refuse the file.
  };
  enum Size : std::uint8_t {
    small,  ///< It is checked whenever the file is opened.
    large,  ///< It grows with the index, so a mapped file's is not checked until it is changed.
  };

  std::string_view tag;  ///< Up to 24 characters, which also name it in messages.
  Need need;
  Size size;
};

struct FileHeader {
  std::array<char, 8> magic;
  std::uint32_t version;
  std::uint32_t checksum;  ///< CRC-32C of the header, with this field as 0.
  std::array<std::uint64_t, 6> zeros;
};
static_assert(sizeof(FileHeader) == kCacheLine);

struct DirectoryEntry {
  static DirectoryEntry of(const SectionType& type, std::uint64_t offset, std::uint64_t bytes) {
    DirectoryEntry entry{{}, offset, bytes, 0, type.need};
    type.tag.copy(entry.tag.data(), entry.tag.size());
    return entry;
  }

  [[nodiscard]] std::string_view name() const {
    const std::string_view whole(tag.data(), tag.size());
    return whole.substr(0, whole.find('\0'));
  }

  std::array<char, 24> tag;
  std::uint64_t offset;
  std::uint64_t bytes;
  std::uint32_t checksum;  ///< CRC-32C of the section, and of the zeros up to the next one.
  std::uint32_t required;
};
static_assert(sizeof(DirectoryEntry) == 48);

/// The file's last bytes. The directory lies right before them.
struct FileFooter {
  std::uint32_t sections;
  std::uint32_t checksum;  ///< CRC-32C of the directory and `sections`.
  std::array<char, 8> magic;
};

}  // namespace deltaemg
