// How each long call's progress is divided among its stages. The shares follow the times of a
// default index of 100,000 embeddings. They move a progress bar.
#pragma once

#include <string_view>

namespace deltaemg {

/// A share of the job that it is part of. Without a name, it keeps that job's.
struct Stage {
  double from;
  double to;
  std::string_view name{};
};

namespace stage {

// For any job with a short opening or a short end.
inline constexpr Stage kStart{0, 0};
inline constexpr Stage kSetup{0, 0.02};
inline constexpr Stage kAfterSetup{0.02, 1};
inline constexpr Stage kFirstPass{0, 0.2};
inline constexpr Stage kSecondPass{0.2, 1};
inline constexpr Stage kBulk{0, 0.9};
inline constexpr Stage kFinish{0.9, 1};
inline constexpr Stage kEnd{1, 1};

// Whole calls.
inline constexpr Stage kWaiting{0, 0, "waiting for another call"};
inline constexpr Stage kSearching{0, 1, "searching"};
inline constexpr Stage kLoading{0, 1, "loading"};
inline constexpr Stage kSaving{0, 1, "saving"};
inline constexpr Stage kVerifying{0, 1, "verifying"};
inline constexpr Stage kChecking{0, 1, "checking"};
inline constexpr Stage kRemoving{0, 1, "removing"};
inline constexpr Stage kRepairing{0, 1, "repairing"};
inline constexpr Stage kRearranging{0, 1, "rearranging"};
inline constexpr Stage kConnecting{0, 1, "connecting"};
inline constexpr Stage kCalibrating{0, 1, "calibrating"};
inline constexpr Stage kDone{0, 1, "done"};

/// The rest is kept back, so that a search's progress does not end before its audit does.
inline constexpr Stage kAnswer{0, 0.99};

namespace build {
inline constexpr Stage kSurvey{0, 0.005, "checking"};
inline constexpr Stage kMergeCopies{0.005, 0.01, "checking"};
inline constexpr Stage kStore{0.01, 0.02, "storing"};
inline constexpr Stage kGraph{0.02, 0.75};
inline constexpr Stage kCalibrate{0.75, 1, "calibrating"};
}  // namespace build

namespace construct {
inline constexpr Stage kFirstGraph{0, 0.25, "linking"};
inline constexpr Stage kRenumber{0.25, 0.26, "linking"};
inline constexpr Stage kRefine{0.26, 0.82, "refining"};
inline constexpr Stage kShortcuts{0.82, 0.92, "connecting"};
inline constexpr Stage kHeldOut{0.92, 0.93, "connecting"};
inline constexpr Stage kConnect{0.93, 0.94, "connecting"};
inline constexpr Stage kEncode{0.94, 1, "encoding"};
}  // namespace construct

namespace clustered {
inline constexpr Stage kCluster{0, 0.12, "clustering"};
inline constexpr Stage kInstead{0.12, 1};
inline constexpr Stage kOrder{0.12, 0.125, "clustering"};
inline constexpr Stage kRenumber{0.125, 0.13, "clustering"};
inline constexpr Stage kCode{0.13, 0.15, "clustering"};
inline constexpr Stage kLink{0.15, 0.7, "linking"};
inline constexpr Stage kEncode{0.7, 0.85, "encoding"};
inline constexpr Stage kShortcuts{0.85, 0.96, "connecting"};
inline constexpr Stage kHeldOut{0.96, 0.99, "connecting"};
inline constexpr Stage kConnect{0.99, 1, "connecting"};
// Of each batch of kLink.
inline constexpr Stage kFind{0, 0.5};
inline constexpr Stage kPrune{0.5, 1};
}  // namespace clustered

namespace piecewise {
inline constexpr Stage kCut{0, 0.06, "clustering"};
inline constexpr Stage kStore{0.06, 0.12, "storing"};
inline constexpr Stage kLink{0.12, 0.94};
inline constexpr Stage kConnect{0.94, 0.97, "connecting"};
inline constexpr Stage kEncode{0.97, 1, "encoding"};
}  // namespace piecewise

namespace build_file {
inline constexpr Stage kRead{0, 0, "reading"};
inline constexpr Stage kBuild{0, 0.95};
inline constexpr Stage kSave{0.95, 1};
}  // namespace build_file

namespace certify {
inline constexpr Stage kCompact{0, 0.05};
inline constexpr Stage kNeededEdges{0.05, 0.97, "finding needed edges"};
inline constexpr Stage kUpkeep{0.97, 1};
inline constexpr Stage kExactEdges{0, 0.98, "finding exact edges"};
inline constexpr Stage kEncode{0.98, 1, "encoding"};
// The number of passes is not known, so each takes a share of what is left.
inline constexpr Stage kCollect{0, 0.4};
inline constexpr Stage kSelect{0.4, 0.45};
inline constexpr Stage kLaterPasses{0.45, 1};
}  // namespace certify

// These two also set the pace where the work is spread over many changes.
namespace tune {
inline constexpr Stage kTrain{0, 0.06};
inline constexpr Stage kAssign{0.06, 0.2};
inline constexpr Stage kLayOut{0.2, 0.2};
inline constexpr Stage kEncode{0.2, 0.24};
inline constexpr Stage kCatchUp{0.24, 0.25};
inline constexpr Stage kStarts{0.25, 0.29};
inline constexpr Stage kScout{0.29, 0.31};
inline constexpr Stage kTrials{0.31, 0.9};
inline constexpr Stage kHardTrials{0.9, 0.95};
inline constexpr Stage kFit{0.95, 1};
// Within the trials.
inline constexpr Stage kTruths{0, 0.7};
inline constexpr Stage kWalks{0.7, 1};
}  // namespace tune

namespace repair {
inline constexpr Stage kMend{0.01, 0.72};
inline constexpr Stage kInspect{0.72, 0.75};
inline constexpr Stage kUnlink{0.75, 0.76};
inline constexpr Stage kShortcuts{0.76, 1};
}  // namespace repair

namespace add {
inline constexpr Stage kInPlace{0, 0.7};
inline constexpr Stage kUpkeep{0.7, 1};
// Within kInPlace.
inline constexpr Stage kSurvey{0, 0.01, "checking"};
inline constexpr Stage kRefit{0.01, 0.1};
inline constexpr Stage kStore{0.1, 0.12, "storing"};
inline constexpr Stage kLink{0.12, 1, "linking"};
}  // namespace add

namespace compact {
inline constexpr Stage kRepair{0, 0.6};
inline constexpr Stage kRefit{0.6, 0.8};
inline constexpr Stage kTune{0.8, 1};
}  // namespace compact

// Of a save that has removed vectors to erase.
namespace save {
inline constexpr Stage kErase{0, 0.7};
inline constexpr Stage kWrite{0.7, 1};
}  // namespace save

namespace load {
inline constexpr Stage kRead{0, 0.6};
inline constexpr Stage kCheckNodes{0.6, 1};
}  // namespace load

}  // namespace stage
}  // namespace deltaemg
