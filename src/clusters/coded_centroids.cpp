#include "clusters/coded_centroids.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace deltaemg {
namespace {

/// With fewer centroids, a point's rotation costs more than SQ6 codes save.
constexpr std::size_t kFewestCoarse = 512;
/// They serve a point whose least square is so many times their standard error.
constexpr float kSquareOverError = 50;
/// Of so many nodes, a quarter may need both kinds of code.
constexpr std::size_t kTriedCoarse = 64;

}  // namespace

CodedCentroids::CodedCentroids(const Centroids& centroids, const VectorStore& vectors,
                               const ClusterSpace& space, std::span<const Node> nodes,
                               const Job& job)
    : centroids_(centroids), fine_(code(Grain::sq16, job)) {
  if (centroids.count() < kFewestCoarse || nodes.size() < 4 * centroids.count()) return;
  rotation_.emplace(centroids.dim(), 0);
  coarse_ = code(Grain::sq6, job);
  std::vector<Node> tried(kTriedCoarse);
  for (std::size_t i = 0; i < tried.size(); ++i) tried[i] = nodes[i * nodes.size() / tried.size()];
  std::vector<float> squares(tried.size() * centroids.count());
  if (distances(space.points(vectors, tried).span(), squares.data()) <= tried.size() / 4) return;
  rotation_.reset();
  coarse_ = {};
}

void CodedCentroids::add(Grain grain, const float* point, CodeRows& rows) const {
  thread_local Buffer<float> rotated;
  if (grain == Grain::sq6) {
    rotated.reserve(rotation_->dim());
    rotation_->apply(std::exchange(point, rotated.data()), rotated.data());
  }
  rows.add(point);
}

CodePanels CodedCentroids::code(Grain grain, const Job& job) const {
  static_assert(Centroids::kPanel == kBatch);
  const std::size_t panels = centroids_.count() / kBatch;
  CodePanels coded(grain, dim_of(grain), panels);
  job.silent().for_each(panels, 1, [&](std::size_t panel) {
    std::vector<float> point(centroids_.dim());
    CodeRows rows;
    rows.reset(grain, dim_of(grain), kBatch);
    for (std::size_t i = 0; i < kBatch; ++i) {
      centroids_.read(panel * kBatch + i, point.data());
      add(grain, point.data(), rows);
    }
    coded.write(panel, rows.rows());
  });
  return coded;
}

std::size_t CodedCentroids::distances(std::span<const float> points, float* out) const {
  const std::size_t dim = centroids_.dim();
  const std::size_t columns = centroids_.count();
  const std::size_t size = points.size() / dim;
  const Grain grain = rotation_ ? Grain::sq6 : Grain::sq16;
  CodeRows rows;
  rows.reset(grain, dim_of(grain), size);
  for (std::size_t i = 0; i < size; ++i) add(grain, &points[i * dim], rows);
  (rotation_ ? coarse_ : fine_).distances(rows.rows(), 0, columns / kBatch, out);
  if (!rotation_) return size;

  CodeRows again;
  again.reset(Grain::sq16, dim, size);
  std::vector<std::size_t> places;
  for (std::size_t i = 0; i < size; ++i) {
    // Either side's rounding points in a random direction, and a near centroid is about as long.
    const CodeScale& scale = rows.rows()[i].scale;
    const float error = scale.error * std::sqrt(8 * scale.squared_norm / static_cast<float>(dim));
    if (kernels().find_cut(out + i * columns, columns, 1, 1) > kSquareOverError * error) continue;
    again.add(&points[i * dim]);
    places.push_back(i);
  }
  std::vector<float> squares(places.size() * columns);
  fine_.distances(again.rows(), 0, columns / kBatch, squares.data());
  for (std::size_t i = 0; i < places.size(); ++i)
    std::copy_n(&squares[i * columns], columns, out + places[i] * columns);
  return places.size();
}

}  // namespace deltaemg
