// The sections of an index file. docs/internals/index-file.md describes them.
//
// A new section needs a line here, an entry in kKnown, and a line each in the writer and the
// reader.
#pragma once

#include <array>
#include <cstdint>

#include "storage/sections.hpp"

namespace deltaemg {
namespace section {

using Type = SectionType;
inline constexpr Type kSettings{"settings", Type::required, Type::small};
inline constexpr Type kConstruction{"construction", Type::optional, Type::small};
inline constexpr Type kCentre{"centre", Type::required, Type::small};
inline constexpr Type kRotatedSq8{"rotated SQ8", Type::required, Type::small};
inline constexpr Type kEntryNodes{"entry points", Type::required, Type::small};
inline constexpr Type kEntryCodes{"entry codes", Type::required, Type::small};
inline constexpr Type kCalibration{"calibration", Type::required, Type::small};
inline constexpr Type kProfiles{"calibration profiles", Type::optional, Type::small};
inline constexpr Type kHardness{"calibration ramps", Type::required, Type::small};
inline constexpr Type kAudit{"tightened settings", Type::optional, Type::small};
inline constexpr Type kNewIds{"new ids", Type::optional, Type::small};
inline constexpr Type kHardIds{"hard ids", Type::optional, Type::small};
inline constexpr Type kOtherIds{"ids of copies", Type::required, Type::small};
inline constexpr Type kClusterCalibration{"cluster calibration", Type::required, Type::small};
inline constexpr Type kSparingCalibration{"sparing calibration", Type::optional, Type::small};
inline constexpr Type kCombinedCalibration{"combined calibration", Type::optional, Type::small};
inline constexpr Type kRadiusCalibration{"radius calibration", Type::optional, Type::small};
inline constexpr Type kClusters{"clusters", Type::required, Type::small};
inline constexpr Type kClusterShape{"cluster shape", Type::required, Type::small};
inline constexpr Type kClusterStart{"start in clusters", Type::required, Type::small};
inline constexpr Type kCentroids{"centroids", Type::required, Type::large};
inline constexpr Type kMembers{"cluster members", Type::required, Type::large};
inline constexpr Type kMemberCodes{"member codes", Type::required, Type::large};
inline constexpr Type kMemberSlots{"member slots", Type::required, Type::large};
inline constexpr Type kCovered{"clustered nodes", Type::required, Type::small};
inline constexpr Type kUserQueries{"calibration queries", Type::required, Type::large};
inline constexpr Type kLive{"live nodes", Type::required, Type::large};
inline constexpr Type kEdgeCounts{"edge counts", Type::required, Type::large};
inline constexpr Type kIds{"ids", Type::required, Type::large};
inline constexpr Type kBlocks{"node blocks", Type::required, Type::large};
inline constexpr Type kVectors{"vectors", Type::required, Type::large};
inline constexpr Type kAddedOffsets{"offsets of added edges", Type::required, Type::large};
inline constexpr Type kAddedTargets{"added edges", Type::required, Type::large};
inline constexpr Type kLabels{"label pages", Type::required, Type::large};
inline constexpr Type kListedLabels{"labels", Type::required, Type::large};  ///< Up to version 2.
inline constexpr Type kKeys{"keys", Type::required, Type::large};
inline constexpr Type kAttributes{"attributes", Type::required, Type::large};
inline constexpr Type kRoles{"column roles", Type::optional, Type::small};
inline constexpr Type kCodeBits{"compact bits", Type::required, Type::small};
inline constexpr Type kAnchors{"anchors", Type::required, Type::small};
inline constexpr Type kBlockChecksums{"block checksums", Type::optional, Type::large};
inline constexpr Type kVectorChecksums{"vector checksums", Type::optional, Type::large};
inline constexpr Type kCodeChecksums{"member code checksums", Type::optional, Type::large};

inline constexpr std::array kKnown{kCodeBits,
                                   kAnchors,
                                   kBlockChecksums,
                                   kVectorChecksums,
                                   kCodeChecksums,
                                   kSettings,
                                   kCentre,
                                   kRotatedSq8,
                                   kEntryNodes,
                                   kEntryCodes,
                                   kCalibration,
                                   kProfiles,
                                   kAudit,
                                   kNewIds,
                                   kHardIds,
                                   kOtherIds,
                                   kUserQueries,
                                   kLive,
                                   kEdgeCounts,
                                   kIds,
                                   kBlocks,
                                   kVectors,
                                   kAddedOffsets,
                                   kAddedTargets,
                                   kLabels,
                                   kClusterCalibration,
                                   kClusters,
                                   kCentroids,
                                   kMembers,
                                   kMemberCodes,
                                   kMemberSlots,
                                   kCovered,
                                   kConstruction,
                                   kClusterShape,
                                   kClusterStart,
                                   kKeys,
                                   kAttributes,
                                   kRoles,
                                   kHardness,
                                   kListedLabels,
                                   kSparingCalibration,
                                   kCombinedCalibration,
                                   kRadiusCalibration};

}  // namespace section

/// What section::kCodeBits holds.
struct SavedBits {
  std::uint32_t in_use;
  std::uint32_t asked_for;  ///< 0 where they are chosen from the data.
};

/// What section::kSettings holds.
struct SavedSettings {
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
};
static_assert(sizeof(SavedSettings) == 176);

}  // namespace deltaemg
