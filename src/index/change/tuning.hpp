// New clusters for an index, and a calibration of both ways to search it: at once, or in steps
// between which the index changes.
#pragma once

#include <optional>

#include "accuracy/calibrate.hpp"
#include "accuracy/start_trial.hpp"
#include "clusters/clusterer.hpp"
#include "index/state.hpp"

namespace deltaemg {

class Tuning {
 public:
  /// The contents and the user's queries must outlive it, and no node may be renumbered.
  Tuning(const Contents& contents, CalibrationSample sample, const Spill& spill, const Job& job);
  Tuning(const Tuning&) = delete;
  Tuning& operator=(const Tuning&) = delete;

  /// As Steps::advance.
  bool advance(double until, const Job& job);
  /// The node has lost its vector, or got a new one.
  void forget(Node node) noexcept;
  /// Once all is done. It keeps the old clusters, so that they are freed later.
  void apply(Contents& contents) noexcept;

  /// The contents' count of changes when it began.
  [[nodiscard]] std::size_t changes_before() const { return changes_before_; }

 private:
  const Graph& graph_;
  std::size_t changes_before_;
  std::size_t live_before_;
  Steps steps_{stage::kCalibrating};
  Clusters clusters_;
  Calibration calibration_;
  std::vector<Node> latecomers_;
  std::optional<Clusterer> clusterer_;
  std::vector<SampleQuery> start_queries_;
  StartTrial start_trial_;
  std::optional<Calibrator> calibrator_;
};

/// Gives those of the nodes that are live, and have no place in the clusters, a place there.
/// `apply` must apply each Enrolment to them.
void enrol(const Graph& graph, const Clusters& clusters, std::span<const Node> nodes,
           const std::function<void(Enrolment&)>& apply, const Job& job);

}  // namespace deltaemg
