// The index file: a header, then sections. docs/index-file.md describes it.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "base/memory.hpp"

namespace deltaemg {

static_assert(std::endian::native == std::endian::little && sizeof(std::size_t) == 8,
              "the file holds the index as it lies in a 64-bit little-endian memory");

/// The version also covers the numbers of Metric, Kind and Element, the rotation that a seed gives,
/// and the calibration's tables and the walk that they were fitted to.
inline constexpr std::uint32_t kFormatVersion = 1;
/// As in PNG, the odd bytes show a transfer that mangled the file as text.
inline constexpr std::array<char, 8> kMagic{'\x89', 'D', 'E', 'M', 'G', '\r', '\n', '\x1a'};

/// In the file's order. Each starts on a multiple of 64 bytes, and zeros fill the gaps.
enum class Section : std::uint8_t {
  centre,
  entry_nodes,
  entry_codes,
  calibration,
  other_ids,
  // From here on, they grow with the index, and a mapped file's are not checked when it opens.
  user_queries,
  live,
  firm,
  smallest_ids,
  blocks,
  originals,
  added_offsets,
  added_targets,
  labels,
};
inline constexpr std::array kSectionNames{"centre",      "entry points",  "entry codes",
                                          "calibration", "ids of copies", "calibration queries",
                                          "live nodes",  "edge counts",   "ids",
                                          "node blocks", "vectors",       "offsets of added edges",
                                          "added edges", "labels"};
inline constexpr std::size_t kSections = kSectionNames.size();

struct FileHeader {
  struct Extent {
    std::uint64_t bytes;
    std::uint64_t checksum;  ///< CRC-32C of the section and the zeros after it.
  };

  std::array<char, 8> magic;
  std::uint32_t version;
  std::uint32_t checksum;  ///< CRC-32C of the header, with this field as 0.

  std::uint64_t dim;
  std::uint64_t metric;
  std::uint64_t storage;
  double scale;
  double radius;

  std::uint64_t kind;
  std::uint64_t degree;
  std::uint64_t t;
  double delta;
  std::uint64_t candidates;
  std::uint64_t iterations;
  std::uint64_t seed;
  std::uint64_t code_bits;

  std::uint64_t nodes;
  std::uint64_t linked_nodes;
  std::uint64_t live_nodes;
  std::uint64_t fitted_nodes;
  std::uint64_t calibrated_nodes;
  std::uint64_t changes;
  std::uint64_t calibration_queries;
  std::uint64_t next_id;
  double certified_delta;

  std::array<Extent, kSections> sections;
  std::array<std::uint64_t, 4> zeros;
};
static_assert(sizeof(FileHeader) == 7 * kCacheLine);

std::uint32_t checksum_of(FileHeader header);

}  // namespace deltaemg
