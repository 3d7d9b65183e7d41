#include "clusters/cluster_space.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <vector>

#include "vectors/principal_axes.hpp"

namespace deltaemg {
namespace {

/// A sample may lie in a subspace that later queries leave. So the variance off the axes counts as
/// at least this share of the whole.
constexpr double kLeastRest = 1e-3;

}  // namespace

ClusterSpace::ClusterSpace(const Space& space, Buffer<float> shape)
    : ClusterSpace(space.by_product(), std::move(shape)) {
  assert(shape_.size() == 0 || shape_.size() == shape_size(space));
}

ClusterSpace ClusterSpace::for_search(const Space& space, std::span<const float> queries,
                                      std::uint64_t seed, const Job& job) {
  if (!space.by_product() || queries.empty()) return {space, {}};
  const std::size_t dim = space.padded_dim();
  const std::size_t rows = queries.size() / space.dim;
  Buffer<float> units(rows * dim);
  for (std::size_t row = 0; row < rows; ++row) {
    const float* query = &queries[row * space.dim];
    const double norm = std::sqrt(kernels().dot(query, query, space.dim));
    for (std::size_t i = 0; i < space.dim && norm > 0; ++i)
      units[row * dim + i] = static_cast<float>(query[i] / norm);
  }
  Buffer<float> shape = principal_axes(units.data(), rows, dim, kAxes, seed, job)
                            .copy(dim * kAxes, shape_size(space));
  for (std::size_t i = 0; i < dim * kAxes; ++i)
    shape[dim * kAxes + i % kAxes * dim + i / kAxes] = shape[i];

  std::vector<float> along(rows * kAxes);
  kernels().multiply(units.data(), shape.data(), rows, dim, kAxes, along.data());
  std::vector<double> variances(kAxes);
  double rest = 1;
  for (std::size_t i = 0; i < along.size(); ++i) {
    const double share = double{along[i]} * along[i] / static_cast<double>(rows);
    variances[i % kAxes] += share;
    rest -= share;
  }
  rest = std::max(rest, kLeastRest) / static_cast<double>(std::max(space.dim, 2 * kAxes) - kAxes);
  float* factors = &shape[2 * dim * kAxes];
  for (std::size_t axis = 0; axis < kAxes; ++axis)
    factors[axis] = static_cast<float>(std::pow(std::max(1.0, variances[axis] / rest), 0.25));
  factors[kAxes] = static_cast<float>(rest);
  return {space, std::move(shape)};
}

ClusterSpace ClusterSpace::share() const { return {by_product_, shape_.share()}; }
ClusterSpace ClusterSpace::copy() const { return {by_product_, shape_.copy()}; }

void ClusterSpace::stretch(std::span<float> points, std::size_t dim, Direction direction) const {
  if (shape_.size() == 0) return;
  const std::size_t rows = points.size() / dim;
  const float* factors = &shape_[2 * dim * kAxes];
  thread_local Buffer<float> scratch;
  scratch.reserve(rows * kAxes + points.size());
  float* along = scratch.data();
  float* added = along + rows * kAxes;
  kernels().multiply(points.data(), shape_.data(), rows, dim, kAxes, along);
  for (std::size_t i = 0; i < rows * kAxes; ++i) {
    const float factor = factors[i % kAxes];
    along[i] *= (direction == Direction::forward ? factor : 1 / factor) - 1;
  }
  kernels().multiply(along, &shape_[dim * kAxes], rows, kAxes, dim, added);
  for (std::size_t i = 0; i < points.size(); ++i) points[i] += added[i];
}

Buffer<float> ClusterSpace::points(const VectorStore& vectors, std::span<const Node> nodes) const {
  Buffer<float> points = vectors.embed_all(nodes);
  if (!by_product_) return points;
  const Space& space = vectors.space();
  for (std::size_t i = 0; i < nodes.size(); ++i) points[i * space.padded_dim() + space.dim] = 0;
  stretch(points.span(), space.padded_dim(), Direction::forward);
  return points;
}

float ClusterSpace::place_query(const Space& space, const float* point, float* out) const {
  const std::size_t dim = space.padded_dim();
  std::copy_n(point, dim, out);
  if (!by_product_) return static_cast<float>(kernels().dot(point, point, dim));

  // Every stored point has the radius as its length, before it is centred.
  for (std::size_t i = 0; i < space.dim; ++i)
    out[i] = static_cast<float>(point[i] + space.centre[i] * space.scale);
  out[space.dim] = 0;
  const double radius = space.radius * space.scale;
  const double base = radius * radius + kernels().dot(out, out, dim) -
                      2 * space.scale * kernels().dot(out, space.centre.data(), dim);
  stretch({out, dim}, dim, Direction::inverse);
  return static_cast<float>(base);
}

double ClusterSpace::product_variance(const Space& space, std::span<float> offsets) const {
  const std::size_t dim = space.padded_dim();
  // With B applied twice, the queries vary alike along every axis.
  stretch(offsets, dim, Direction::forward);
  const double variance =
      shape_.size() > 0 ? shape_[(2 * dim + 1) * kAxes] : 1 / static_cast<double>(space.dim);
  const double radius = space.radius * space.scale;
  return radius * radius * variance * kernels().dot(offsets.data(), offsets.data(), offsets.size());
}

}  // namespace deltaemg
