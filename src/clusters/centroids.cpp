#include "clusters/centroids.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <utility>
#include <vector>

#include "clusters/coded_centroids.hpp"
#include "vectors/sort_neighbors.hpp"

namespace deltaemg {
namespace {

/// So many points share a pass over the centroids.
constexpr std::size_t kPointsAtOnce = 64;

/// Under cosine, a shorter mean has no direction to speak of.
constexpr double kShortestMean = 0.01;

}  // namespace

Centroids::Centroids(std::size_t dim, Buffer<float> panels)
    : dim_(dim), panels_(std::move(panels)) {
  assert(panels_.size() % values_for(dim, kPanel) == 0);
}

void Centroids::read(std::size_t centroid, float* out) const {
  for (std::size_t i = 0; i < dim_; ++i) out[i] = panels_[at(centroid, i)];
}

void Centroids::write(const Space& space, std::size_t centroid, const float* point) {
  for (std::size_t i = 0; i < dim_; ++i) panels_[at(centroid, i)] = point[i];
  panels_[at(centroid, dim_ + squared_norm)] =
      static_cast<float>(kernels().dot(point, point, dim_));
  double length = 1;
  if (space.by_angle()) {
    const double squared =
        kernels().squared_distance(point, 1 / space.scale, space.centre.data(), -1, dim_);
    length = std::max(std::sqrt(squared), kShortestMean);
  }
  // For a unit vector, this gives the squared distance to the centroid scaled to length 1.
  panels_[at(centroid, dim_ + gain)] = static_cast<float>(1 / length);
  panels_[at(centroid, dim_ + bias)] =
      static_cast<float>(-std::pow((1 - length) * space.scale, 2) / length);
}

void Centroids::repeat(std::size_t from, std::size_t to) noexcept {
  for (std::size_t i = 0; i < values_for(dim_, 1); ++i) panels_[at(to, i)] = panels_[at(from, i)];
}

void Centroids::rank_by_product(std::size_t centroid, float its_bias) {
  panels_[at(centroid, dim_ + squared_norm)] = 0;
  panels_[at(centroid, dim_ + bias)] = its_bias;
}

void Centroids::distances(const float* points, std::span<const float> bases, float* out) const {
  const std::size_t columns = count();
  thread_local Buffer<float> scratch;
  scratch.reserve(bases.size() * kPanel);
  float* products = scratch.data();
  for (std::size_t first = 0; first < columns; first += kPanel) {
    kernels().multiply(points, &panels_[at(first, 0)], bases.size(), dim_, kPanel, products);
    const float* norms = &panels_[at(first, dim_ + squared_norm)];
    for (std::size_t row = 0; row < bases.size(); ++row) {
      const float base = bases[row];
      for (std::size_t i = 0; i < kPanel; ++i) {
        const float squared = base + norms[i] - 2 * products[row * kPanel + i];
        out[row * columns + first + i] = squared > 0 ? squared : 0;
      }
    }
  }
}

void Centroids::to_scores(std::span<float> row) const {
  for (std::size_t first = 0; first < row.size(); first += kPanel) {
    const float* gains = &panels_[at(first, dim_ + gain)];
    const float* biases = &panels_[at(first, dim_ + bias)];
    for (std::size_t i = 0; i < kPanel; ++i) {
      // Only a damaged mapped file gives a NaN, which would derail a sort.
      const float square = gains[i] * row[first + i] + biases[i];
      row[first + i] = square < kInfinity ? square : kInfinity;
    }
  }
}

void Centroids::rank(const VectorStore& vectors, const ClusterSpace& space,
                     std::span<const Node> nodes, const Job& job,
                     const std::function<void(std::size_t, std::span<float>)>& take) const {
  const CodedCentroids coded(*this, vectors, space, nodes, job);
  job.for_ranges(nodes.size(), kPointsAtOnce, [&](std::size_t begin, std::size_t end) {
    const Buffer<float> points = space.points(vectors, nodes.subspan(begin, end - begin));
    std::vector<float> squares((end - begin) * count());
    coded.distances(points.span(), squares.data());
    for (std::size_t i = 0; i < end - begin; ++i) {
      const std::span<float> row(&squares[i * count()], count());
      to_scores(row);
      take(begin + i, row);
    }
  });
}

std::vector<std::vector<Node>> Centroids::assign(const VectorStore& vectors,
                                                 const ClusterSpace& space,
                                                 std::span<const Node> nodes,
                                                 const Job& job) const {
  std::vector<std::uint32_t> nearest(nodes.size());
  rank(vectors, space, nodes, job, [&](std::size_t i, std::span<float> row) {
    const float least = kernels().find_cut(row.data(), row.size(), 1, 1);
    nearest[i] =
        static_cast<std::uint32_t>(std::find(row.begin(), row.end() - 1, least) - row.begin());
  });
  std::vector<std::vector<Node>> members(count());
  for (std::size_t i = 0; i < nodes.size(); ++i) members[nearest[i]].push_back(nodes[i]);
  return members;
}

Centroids Centroids::by_distance(const Space& space) const {
  Centroids plain(dim_, Buffer<float>(panels_.size()));
  std::vector<float> point(dim_);
  for (std::size_t centroid = 0; centroid < count(); ++centroid) {
    read(centroid, point.data());
    plain.write(space, centroid, point.data());
  }
  return plain;
}

const std::vector<Neighbor>& nearest_of(std::span<const float> squares, std::size_t count) {
  assert(count <= squares.size() && squares.size() % kBatch == 0);
  const float limit = kernels().find_cut(squares.data(), squares.size(), count, count + count / 4);
  thread_local std::vector<std::uint32_t> positions;
  positions.resize(squares.size());
  const Selected kept =
      kernels().select_between(squares.data(), squares.size(), -kInfinity,
                               std::nextafter(limit, kInfinity), positions.data());
  assert(kept.count >= count);  // Squares that come from stored vectors are finite.
  thread_local std::vector<Neighbor> nearest;
  nearest.resize(kept.count);
  for (std::size_t i = 0; i < kept.count; ++i) nearest[i] = {squares[positions[i]], positions[i]};
  sort_neighbors(nearest);
  nearest.resize(count);
  return nearest;
}

}  // namespace deltaemg
