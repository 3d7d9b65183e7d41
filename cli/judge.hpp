// How near a search came to the true neighbours. Every distance is worked out afresh, in double
// precision, so that the index is not its own judge.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "deltaemg/index.hpp"
#include "vectors/metric.hpp"

namespace deltaemg::cli {

struct Verdict {
  double recall = 0;  ///< A neighbour as near as the k-th true one is a hit.
  /// The mean of d(q, r_i) / d(q, v_i) - 1, over the ranks where that is finite. Not for `ip`.
  std::optional<double> mean_error;
  std::vector<double> errors;  ///< For each query, the largest over its ranks. Not for `ip`.
  std::size_t beat_truth = 0;  ///< Queries whose answer is nearer than the supposed truth.

  /// The share of queries whose error is at most `bound`.
  [[nodiscard]] double share_within(double bound) const;
};

class Judge {
 public:
  /// `truth` has a row of `stride` ids for each query, of which the first `k` count.
  Judge(Metric metric, std::function<std::vector<float>(Id)> vector_of, VectorsView queries,
        std::span<const Id> truth, std::size_t stride, std::size_t k);

  [[nodiscard]] Verdict judge(const Result& result) const;

 private:
  /// Ascending, without padding. For cosine, Euclidean between the unit vectors.
  [[nodiscard]] std::vector<double> distances(std::size_t query, std::span<const Id> ids) const;

  std::function<std::vector<float>(Id)> vector_of_;
  MetricTraits metric_;
  VectorsView queries_;
  std::vector<std::vector<double>> true_distances_;
};

}  // namespace deltaemg::cli
