// Centroids, laid out so that matrix products give the distances to all of them.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "clusters/cluster_space.hpp"

namespace deltaemg {

/// Clusters are ordered by their *score*, gain · squared distance + bias. The centroid of a
/// loose cluster lies deep inside the data, so its distance alone says little about those of its
/// members.
class Centroids {
 public:
  /// A panel holds so many centroids by coordinate, and then their squared norms, gains and biases.
  static constexpr std::size_t kPanel = 32;
  static std::size_t values_for(std::size_t dim, std::size_t count) { return count * (dim + 3); }

  Centroids() = default;
  /// From the values that `panels` gave.
  Centroids(std::size_t dim, Buffer<float> panels);

  [[nodiscard]] std::size_t dim() const { return dim_; }
  [[nodiscard]] std::size_t count() const { return panels_.size() / values_for(dim_, 1); }
  [[nodiscard]] const Buffer<float>& panels() const { return panels_; }
  void read(std::size_t centroid, float* out) const;
  void write(const Space& space, std::size_t centroid, const float* point);
  /// Makes centroid `to` a copy of another.
  void repeat(std::size_t from, std::size_t to) noexcept;
  /// From now on its distances leave out its norm, as those by product do, and it has that bias.
  void rank_by_product(std::size_t centroid, float its_bias);
  /// The centroids as they were before that.
  [[nodiscard]] Centroids by_distance(const Space& space) const;

  /// For each padded point, a row of squared distances to every centroid: the point's base, plus
  /// the centroid's squared norm, less twice their product. They are the same for a point by itself
  /// as among others.
  void distances(const float* points, std::span<const float> bases, float* out) const;
  /// Turns one such row into scores.
  void to_scores(std::span<float> row) const;
  /// Calls `take(i, scores)` for each `nodes[i]`, on all threads. The squares are by distance, from
  /// CodedCentroids.
  void rank(const VectorStore& vectors, const ClusterSpace& space, std::span<const Node> nodes,
            const Job& job, const std::function<void(std::size_t, std::span<float>)>& take) const;
  /// Those nodes by the cluster that each ranks first.
  [[nodiscard]] std::vector<std::vector<Node>> assign(const VectorStore& vectors,
                                                      const ClusterSpace& space,
                                                      std::span<const Node> nodes,
                                                      const Job& job) const;

 private:
  enum Extra : std::uint8_t { squared_norm, gain, bias };

  /// Where the centroid's coordinate lies. Its extras follow the last.
  [[nodiscard]] std::size_t at(std::size_t centroid, std::size_t coordinate) const {
    return values_for(dim_, centroid / kPanel * kPanel) + coordinate * kPanel + centroid % kPanel;
  }

  std::size_t dim_ = 0;
  Buffer<float> panels_;
};

/// The `count` least of those squares in order, each with its position. They last until this
/// thread's next call.
const std::vector<Neighbor>& nearest_of(std::span<const float> squares, std::size_t count);

}  // namespace deltaemg
