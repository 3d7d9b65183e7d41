// Fits a Calibration to a sample of queries.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "base/job.hpp"
#include "search/calibration.hpp"
#include "search/corpus.hpp"

namespace deltaemg {

/// Of more queries than this, a sample is taken.
inline constexpr std::size_t kMostCalibrationQueries = 10'000;

/// A sample of those nodes to serve as queries; none where they are so few that a scan serves best.
std::vector<Node> calibration_sample(std::vector<Node> nodes, std::uint64_t seed);

/// Fits to the user's `queries`, one after another in memory; or, where there are none, to the
/// stored vectors of `nodes`, each hidden from its own search.
Calibration calibrate(const Corpus& corpus, std::span<const float> queries,
                      std::span<const Node> nodes, const Job& job);

}  // namespace deltaemg
