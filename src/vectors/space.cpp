#include "vectors/space.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace deltaemg {
namespace {

constexpr std::size_t kCentreSample = 1024;
/// Lets slightly longer vectors in later, and keeps queries off the stored points.
constexpr double kRadiusHeadroom = 1.05;
constexpr int kFittedExponent = 24;
constexpr double kLongestScaledNorm = 0x1p50;

/// The mean of a sample, without the tenth that lies farthest out: outliers would drag it away.
std::vector<float> trimmed_mean(const Space& space, const RowSource& source) {
  const std::size_t count = std::min(source.rows, kCentreSample);
  std::vector<std::pair<double, std::size_t>> rows(count);
  for (std::size_t i = 0; i < count; ++i) rows[i].second = i * source.rows / count;

  std::vector<float> values(space.dim);
  std::vector<float> mean(space.padded_dim());
  for (const std::size_t kept : {count, count - count / 10}) {
    std::vector<double> sum(mean.size() + 1);
    for (std::size_t i = 0; i < kept; ++i) {
      source.read(rows[i].second, values.data());
      const Placement placement = space.place_stored(values.data());
      for (std::size_t j = 0; j < space.dim; ++j) sum[j] += values[j] * placement.factor;
      sum[space.dim] += placement.extra;
    }
    for (std::size_t j = 0; j < mean.size(); ++j) {
      const double value = sum[j] / static_cast<double>(std::max<std::size_t>(kept, 1));
      mean[j] = static_cast<float>(std::min<double>(value, std::numeric_limits<float>::max()));
    }
    for (auto& [distance, row] : rows) {
      source.read(row, values.data());
      const double factor = space.place_stored(values.data()).factor;
      distance = kernels().squared_distance(values.data(), factor, mean.data(), 1, space.dim);
    }
    std::sort(rows.begin(), rows.end());
  }
  return mean;
}

/// Whether a rotation would make most codes of a sample half as fine again. The largest coordinate
/// of a rotated point is about √(2 ln dim) times their root mean square.
bool has_outlying_coordinates(const Space& space, const RowSource& source) {
  const std::size_t count = std::min(source.rows, kCentreSample);
  const auto dim = static_cast<double>(space.padded_dim());
  const double share = 1.5 * std::sqrt(2 * std::log(dim) / dim);
  std::vector<float> point(space.padded_dim());
  std::size_t outlying = 0;
  for (std::size_t i = 0; i < count; ++i) {
    source.read(i * source.rows / count, point.data());
    space.embed(point.data(), space.place_stored(point.data()), point.data());
    const double length = std::sqrt(kernels().dot(point.data(), point.data(), point.size()));
    outlying += kernels().max_abs(point.data(), point.size()) > share * length ? 1 : 0;
  }
  return 2 * outlying > count;
}

}  // namespace

Space Space::fit(Metric metric, const Survey& survey, const RowSource& source) {
  Space space;
  space.metric = metric;
  space.dim = source.dim;
  space.storage = survey.storage();
  const double longest = metric == Metric::cosine || survey.max_norm == 0 ? 1 : survey.max_norm;
  if (metric == Metric::ip) space.radius = longest * kRadiusHeadroom;
  if (!space.lossless()) space.scale = std::ldexp(1.0, kFittedExponent - std::ilogb(longest));
  space.centre = trimmed_mean(space, source);
  space.rotates_sq8 = space.may_rotate_sq8() && has_outlying_coordinates(space, source);
  return space;
}

bool Space::holds(const Survey& survey) const {
  return survey.fits(storage) && in_range(survey.max_norm) &&
         (metric != Metric::ip || survey.max_norm * 1.001 <= radius);
}

bool Space::in_range(double norm) const {
  return metric != Metric::l2 || norm * scale <= kLongestScaledNorm;
}

Placement Space::place_stored(const float* values) const {
  if (metric == Metric::l2) return {};
  const double squared_norm = kernels().dot(values, values, dim);
  if (metric == Metric::cosine) return place_query(std::sqrt(squared_norm));
  return {1, std::sqrt(std::max(0.0, radius * radius - squared_norm))};
}

Placement Space::place_query(double norm) const {
  if (metric == Metric::l2 || norm == 0) return {};
  return {(metric == Metric::ip ? radius : 1) / norm, 0};
}

void Space::embed(const float* values, const Placement& placement, float* out) const {
  kernels().embed(values, placement.factor, centre.data(), scale, dim, out);
  std::fill(out + dim, out + padded_dim(), 0.0F);
  if (metric == Metric::ip) out[dim] = static_cast<float>((placement.extra - centre[dim]) * scale);
}

double Space::from_metric(double distance, double query_norm) const {
  if (metric == Metric::l2) return std::max(0.0, distance) * scale;
  double squared = 2 * distance;
  if (metric == Metric::ip) {
    const double factor = place_query(query_norm).factor;
    squared = radius * radius * (query_norm > 0 ? 2 : 1) + factor * squared;
  }
  return std::sqrt(std::max(0.0, squared)) * scale;
}

}  // namespace deltaemg
