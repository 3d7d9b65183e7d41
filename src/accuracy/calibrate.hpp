// Fits a Calibration to a sample of queries.
#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "accuracy/evidence.hpp"
#include "accuracy/strata.hpp"
#include "base/steps.hpp"

namespace deltaemg {

/// Of more queries than this, a sample is taken.
inline constexpr std::size_t kMostCalibrationQueries = 10'000;
/// What a query's truth and trace take. Under a memory budget, a calibration uses as many queries
/// as fit, and at least the second number.
inline constexpr std::size_t kBytesPerCalibrationQuery = 16'384;
inline constexpr std::size_t kFewestCalibrationQueries = 1000;
/// A calibration with so many queries has a narrow margin. That is worth an array's place in
/// memory, and more are not worth their walks' reads of a file.
inline constexpr std::size_t kAmpleCalibration = 2500;
/// The queries of one slice. With fewer, its pass over the index is shared too little. With more,
/// it stalls a change.
inline constexpr std::size_t kFewestTried = 16;

/// A sample of those nodes to serve as queries; none where they are so few that a scan serves best.
std::vector<Node> calibration_sample(std::vector<Node> nodes, std::uint64_t seed);

struct CalibrationSample {
  /// The user's, one after another in memory. Where there are any, the stored vectors have no say.
  std::span<const float> user_queries;
  /// Stored vectors, each hidden from its own search.
  std::span<const Node> nodes;
  /// Likewise, rows of a harder sort that came later. The promises hold for them by themselves too.
  std::span<const Node> hard_nodes{};
  /// Where there is one, which must have ramps, it is only made strict enough for the `nodes`.
  const Calibration* base = nullptr;
};

std::vector<SampleQuery> stored_queries(std::span<const Node> nodes);
std::vector<SampleQuery> given_queries(const Space& space, std::span<const float> values);
/// Leaves out the stored vectors that have been removed.
std::vector<SampleQuery> still_there(const Graph& graph, std::span<const SampleQuery> queries);

/// Some queries' scores, on which every promise must hold.
struct Stratum {
  Scores scores;
  RiskTest test;
};

/// The index may change between its steps: each query's truth and trace are made in the same one.
class Calibrator {
 public:
  /// What the corpus refers to, and the user's queries, must outlive it. `before_traces` is called
  /// before each slice of them.
  Calibrator(const Corpus& corpus, const CalibrationSample& sample, std::size_t memory,
             Steps& steps, std::function<void(const Job&)> before_traces);
  Calibrator(const Calibrator&) = delete;
  Calibrator& operator=(const Calibrator&) = delete;

  /// Once its steps are done. It is empty where no query could be walked.
  [[nodiscard]] Calibration result() { return std::move(fitted_); }

 private:
  /// Queries of one sort, on which every promise must hold.
  struct Sort {
    std::vector<SampleQuery> queries;
    RiskTest::Rule test;
    NearCopies copies{};
    std::vector<Trace> given{};
    std::vector<Trace> apart{};
    std::vector<bool> lacks_copies{};
  };

  void try_slice(Sort& sort, std::size_t begin, std::size_t end, const Job& job);
  void trace(const Questions& questions, std::vector<Trace>& traces, const Job& job) const;
  /// Adds the scores at the wide rungs to those queries' traces.
  void trace_widely(std::span<const SampleQuery> queries, std::span<Trace> traces,
                    std::size_t before, const Job& job) const;
  /// With the score, if any, that `pick` takes from each trace. The first is the main sample's.
  template <class Pick>
  [[nodiscard]] std::vector<Stratum> strata_by(Pick pick) const;
  void fit(std::size_t rung);
  /// Fills that one of the `radius_rows`.
  void fit_radius(std::size_t row, float reach);

  Corpus corpus_;
  const Calibration* base_;
  std::array<Sort, 2> sorts_;  ///< The main sample, and the hard rows.
  std::size_t methods_ = 0;
  float spread_ = 0;
  std::vector<StopRule> rules_;  ///< For each rung, and for the wide ones that are tried.
  Calibration fitted_;
};

}  // namespace deltaemg
