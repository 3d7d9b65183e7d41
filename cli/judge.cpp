#include "cli/judge.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "cli/interrupt.hpp"

namespace deltaemg::cli {
namespace {

/// The index ranks by float32, so distances that differ by less than its rounding are ties.
constexpr double kTie = 1e-6;

double dot(std::span<const float> a, std::span<const float> b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += static_cast<double>(a[i]) * b[i];
  return sum;
}

double distance_between(MetricTraits metric, std::span<const float> a, std::span<const float> b) {
  if (metric.by_product) return -dot(a, b);
  const double scale_a = metric.by_angle ? 1 / std::sqrt(dot(a, a)) : 1;
  const double scale_b = metric.by_angle ? 1 / std::sqrt(dot(b, b)) : 1;
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double difference = a[i] * scale_a - b[i] * scale_b;
    sum += difference * difference;
  }
  return std::sqrt(sum);
}

}  // namespace

double Verdict::share_within(double bound) const {
  const auto kept = std::ranges::count_if(errors, [&](double own) { return own <= bound + kTie; });
  return static_cast<double>(kept) / static_cast<double>(errors.size());
}

Judge::Judge(Metric metric, std::function<std::vector<float>(Id)> vector_of, VectorsView queries,
             std::span<const Id> truth, std::size_t stride, std::size_t k)
    : vector_of_(std::move(vector_of)), metric_(traits_of(metric)), queries_(queries) {
  for (std::size_t query = 0; query < queries.rows; ++query) {
    true_distances_.push_back(distances(query, truth.subspan(query * stride, k)));
  }
}

std::vector<double> Judge::distances(std::size_t query, std::span<const Id> ids) const {
  if (Interrupt::requested()) throw Cancelled();
  std::vector<float> point(queries_.dim);
  queries_.copy_row(query, point.data());
  std::vector<double> found;
  for (const Id id : ids) {
    if (id >= 0) found.push_back(distance_between(metric_, point, vector_of_(id)));
  }
  std::sort(found.begin(), found.end());
  return found;
}

Verdict Judge::judge(const Result& result) const {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  // Unit vectors are rounded too, which shows where their distance is tiny.
  const double floor = metric_.by_angle ? kTie / 4 : 0;
  Verdict verdict;
  double error_sum = 0;
  std::size_t error_count = 0;
  for (std::size_t query = 0; query < queries_.rows; ++query) {
    const std::vector<double>& truth = true_distances_[query];
    std::vector<double> found =
        distances(query, std::span(result.ids).subspan(query * result.k, result.k));
    found.resize(truth.size(), kInfinity);
    const auto slack = [&](std::size_t rank) { return kTie * std::abs(truth[rank]) + floor; };
    std::size_t hits = 0;
    double worst = 0;
    bool beaten = false;
    for (std::size_t rank = 0; rank < truth.size(); ++rank) {
      hits += found[rank] <= truth.back() + slack(truth.size() - 1) ? 1 : 0;
      const double excess = found[rank] - truth[rank];
      beaten |= excess < -1000 * slack(rank);
      const double error = excess <= slack(rank) ? 0
                           : truth[rank] > 0     ? excess / truth[rank]
                                                 : kInfinity;
      worst = std::max(worst, error);
      if (std::isfinite(error)) {
        error_sum += error;
        ++error_count;
      }
    }
    verdict.recall +=
        truth.empty() ? 1 : static_cast<double>(hits) / static_cast<double>(truth.size());
    verdict.beat_truth += beaten ? 1 : 0;
    if (!metric_.by_product) verdict.errors.push_back(worst);
  }
  verdict.recall /= static_cast<double>(queries_.rows);
  if (!metric_.by_product)
    verdict.mean_error = error_sum / static_cast<double>(std::max<std::size_t>(error_count, 1));
  return verdict;
}

}  // namespace deltaemg::cli
