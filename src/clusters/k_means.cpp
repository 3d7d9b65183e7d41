#include "clusters/k_means.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

namespace deltaemg {
namespace {

/// What a row of the round before is worth, since worse centroids assigned it.
constexpr float kFading = 0.65F;

}  // namespace

Centroids KMeans::train(const VectorStore& vectors, std::vector<Node> sample, std::size_t count,
                        std::size_t batch, const Job& job) {
  KMeans training(std::move(sample), count, batch);
  Centroids centroids = training.start(vectors, {}, job);
  for (std::size_t round = 0; round < training.rounds(); ++round)
    training.improve(centroids, vectors, {}, training.next_batch(), job);
  return centroids;
}

KMeans::KMeans(std::vector<Node> sample, std::size_t count, std::size_t batch)
    : sample_(std::move(sample)), batch_(std::min(batch, sample_.size())), weights_(count) {
  assert(count <= batch_);
}

Centroids KMeans::start(const VectorStore& vectors, const ClusterSpace& space,
                        const Job& job) const {
  const std::size_t dim = vectors.space().padded_dim();
  Centroids centroids(dim, Buffer<float>(Centroids::values_for(dim, weights_.size())));
  job.silent().for_each(centroids.count(), Centroids::kPanel, [&](std::size_t centroid) {
    centroids.write(vectors.space(), centroid,
                    space.points(vectors, {&sample_[centroid], 1}).data());
  });
  return centroids;
}

std::vector<Node> KMeans::next_batch() {
  std::vector<Node> batch(batch_);
  for (Node& node : batch) node = sample_[taken_++ % sample_.size()];
  return batch;
}

void KMeans::improve(Centroids& centroids, const VectorStore& vectors, const ClusterSpace& space,
                     std::span<const Node> batch, const Job& job) {
  const std::vector<std::vector<Node>> members = centroids.assign(vectors, space, batch, job);
  job.silent().for_each(centroids.count(), Centroids::kPanel, [&](std::size_t centroid) {
    const float earlier = is_lloyd() ? 0 : kFading * weights_[centroid];
    weights_[centroid] = earlier + static_cast<float>(members[centroid].size());
    if (members[centroid].empty()) return;
    const float share = 1 / weights_[centroid];
    std::vector<float> mean(centroids.dim());
    centroids.read(centroid, mean.data());
    for (float& value : mean) value *= earlier * share;
    const Buffer<float> points = space.points(vectors, members[centroid]);
    for (std::size_t first = 0; first < points.size(); first += mean.size()) {
      for (std::size_t i = 0; i < mean.size(); ++i) mean[i] += share * points[first + i];
    }
    centroids.write(vectors.space(), centroid, mean.data());
  });
}

}  // namespace deltaemg
