// The near neighbours of every stored point at once, for a build: each point is compared with the
// members of its nearest clusters. Points that lie together share those clusters, so the
// comparisons are matrix products, on SQ6 codes of each point's offset from the cluster's centroid.
// The offsets are rotated first, which leaves no outlying coordinate, so six bits serve them well.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "base/file.hpp"
#include "clusters/centroids.hpp"
#include "codes/panels.hpp"
#include "codes/rotation.hpp"

namespace deltaemg {

class NeighborFinder {
 public:
  /// So many consecutive nodes of `order` make a good call of `find`.
  static constexpr std::size_t kNodesAtOnce = 2048;
  /// Fewer share each cluster less well, and take less memory.
  static constexpr std::size_t kFewestAtOnce = 512;

  /// What `find` takes for each of its nodes.
  static std::size_t bytes_per_search(std::size_t dim) { return 4 * dim + 3072; }
  /// What the centroids of so many nodes take.
  static std::size_t centroid_bytes(std::size_t size, std::size_t dim);

  /// Clusters the first `size` nodes. The store and the rotation must outlive it. Where the vectors
  /// lie in a file, so do its codes.
  NeighborFinder(const VectorStore& vectors, const Rotation& rotation, std::size_t size,
                 std::uint64_t seed, const Job& job);

  /// False where one cluster has taken so many nodes that its products would take too long.
  [[nodiscard]] bool is_balanced() const;
  /// What a thread takes to read the largest cluster's codes from the file.
  [[nodiscard]] std::size_t largest_cluster_bytes() const;
  /// All nodes, cluster by cluster, with near clusters mostly side by side.
  [[nodiscard]] std::vector<Node> order(const Job& job) const;
  /// Follows a move of node `order[i]` to i, and then codes the nodes. Call it once, before `find`.
  void prepare(std::span<const Node> order, const Job& job);

  /// For each of those nodes: about the `count` nearest others, and the nearest member of each
  /// cluster that it was compared with, in no order. Some may be listed twice. The job's threads
  /// share the clusters out, so each is read once a round.
  [[nodiscard]] std::vector<std::vector<Node>> find(std::span<const Node> nodes, std::size_t count,
                                                    const Job& job) const;

 private:
  class Search;

  [[nodiscard]] std::size_t size() const { return probes_.capacity(); }
  [[nodiscard]] std::size_t largest_cluster() const;
  void code(std::size_t cluster);
  /// Offers the cluster's members to those searches, whose rotated points are given. Codes that
  /// lie in the file go through `read`.
  void compare(std::size_t cluster, const Buffer<float>& points,
               std::span<const std::uint32_t> visitors, std::span<Search> searches,
               CodePanels& read) const;
  [[nodiscard]] const float* centroid(std::size_t cluster) const {
    return &rotated_centroids_[cluster * rotation_.dim()];
  }

  const VectorStore& vectors_;
  const Rotation& rotation_;
  Centroids centroids_;
  Buffer<float> rotated_centroids_;
  ChunkedArray probes_;  ///< For each node its nearest clusters, its own first.
  std::vector<std::vector<Node>> members_;
  std::vector<std::size_t> first_panels_;
  CodePanels panels_;
  std::optional<ScratchFile> panel_file_;  ///< In their place.
};

}  // namespace deltaemg
