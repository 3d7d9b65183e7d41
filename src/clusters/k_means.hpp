// k-means, by rounds that move the centroids towards the means of a batch of rows.
//
// With a new batch for each round, this is mini-batch k-means (Sculley, 2010). On text embeddings,
// a row's neighbours then lie among a quarter fewer members than after as much work on one batch.
// But a centroid that meets an outlier stays halfway to it, where it would give the row away and
// not count as a remnant. So centroids that are saved get Lloyd's rounds, on one batch.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "clusters/centroids.hpp"

namespace deltaemg {

class KMeans {
 public:
  /// Further ones gain little.
  static constexpr std::size_t kLloydRounds = 4;
  static constexpr std::size_t kBatchRounds = 6;

  /// All rounds at once.
  static Centroids train(const VectorStore& vectors, std::vector<Node> sample, std::size_t count,
                         std::size_t batch, const Job& job);

  KMeans() = default;
  /// The rounds take `batch` nodes each from the sample, which is in random order, and start over
  /// at its end. `count` is a multiple of Centroids::kPanel.
  KMeans(std::vector<Node> sample, std::size_t count, std::size_t batch);

  /// Centroids at the sample's first nodes. Under cosine, the scores are those of spherical
  /// k-means.
  [[nodiscard]] Centroids start(const VectorStore& vectors, const ClusterSpace& space,
                                const Job& job) const;
  [[nodiscard]] std::size_t rounds() const { return is_lloyd() ? kLloydRounds : kBatchRounds; }
  /// The nodes for the next round.
  std::vector<Node> next_batch();
  void improve(Centroids& centroids, const VectorStore& vectors, const ClusterSpace& space,
               std::span<const Node> batch, const Job& job);

 private:
  [[nodiscard]] bool is_lloyd() const { return batch_ == sample_.size(); }

  std::vector<Node> sample_;
  std::size_t batch_ = 0;
  std::size_t taken_ = 0;
  std::vector<float> weights_;  ///< For each centroid, the rows that it is worth.
};

}  // namespace deltaemg
