// The stages of long calls, as a progress bar shows them.
#pragma once

#include <string_view>

namespace deltaemg {

struct Stage {
  std::string_view name;
  /// Of what is left of the call, so that any stage may follow any other. The shares follow the
  /// times of a default index of 100,000 embeddings.
  double share;
};

namespace stage {

inline constexpr Stage kWaiting{"waiting for another call", 0};
inline constexpr Stage kWaitingForFile{"waiting for another update", 0};
inline constexpr Stage kWaitingForWriter{"waiting for another writer", 0};
inline constexpr Stage kWaitingForUpkeep{"finishing the upkeep", 0};
inline constexpr Stage kWaitingForReaders{"waiting for readers", 0};
inline constexpr Stage kReading{"reading", 0};
inline constexpr Stage kChecking{"checking", 0.01};
inline constexpr Stage kStoring{"storing", 0.01};
inline constexpr Stage kRemoving{"removing", 0};
inline constexpr Stage kClustering{"clustering", 0.11};
inline constexpr Stage kLinking{"linking", 0.46};
inline constexpr Stage kRefining{"refining", 0.5};
inline constexpr Stage kEncoding{"encoding", 0.23};
inline constexpr Stage kConnecting{"connecting", 0.3};
inline constexpr Stage kCertifying{"finding needed edges", 0.45};  ///< Each of a few passes.
inline constexpr Stage kRepairing{"repairing", 0.6};
inline constexpr Stage kRearranging{"rearranging", 0.3};
inline constexpr Stage kCalibrating{"calibrating", 0.9};
inline constexpr Stage kLoading{"loading", 0.6};
inline constexpr Stage kVerifying{"verifying", 0.6};
inline constexpr Stage kSaving{"saving", 1};
inline constexpr Stage kSearching{"searching", 1};
// Of the jobs on a whole table.
inline constexpr Stage kSampling{"sampling", 0.07};
inline constexpr Stage kGrouping{"clustering", 0.15};
inline constexpr Stage kFinding{"finding neighbours", 0.35};
inline constexpr Stage kComparing{"comparing", 0.97};

}  // namespace stage
}  // namespace deltaemg
