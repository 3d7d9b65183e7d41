// The near neighbours of every stored point at once, for a build or a job: each point is compared
// with the members of its nearest clusters. Points that lie together share those clusters, so the
// comparisons are matrix products, on SQ6 codes of each point's offset from the cluster's centroid.
// The offsets are rotated first, which leaves no outlying coordinate, so six bits serve them well.
#pragma once

#include <algorithm>
#include <array>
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
  /// A budget has room for a call of `find` with so many nodes, on each thread.
  static constexpr std::size_t kFewestAtOnce = 512;
  /// The neighbours in a Summary.
  static constexpr std::size_t kListed = 18;

  /// How far a node's search went.
  struct Reach {
    std::uint32_t clusters;  ///< It was compared with so many of `clusters_for`,
    float square;            ///< and got all of their members within this.
  };
  struct Summary {
    /// Keeps the first of those but the node itself, which only fills the slots that are left.
    void keep(Node node, std::span<const Neighbor> sorted);

    std::array<Neighbor, kListed> nearest;
    Reach reach;
  };

  /// Of so many consecutive nodes of `order`, the number that make a good call of `find` on each
  /// thread. A far cluster has few visitors among them, who then wait for its codes to arrive.
  static std::size_t nodes_at_once(std::size_t nodes, std::size_t most, const Job& job) {
    if (job.memory() != kUnlimited) return kFewestAtOnce;
    return std::clamp(nodes / (16 * job.threads()), kFewestAtOnce, most);
  }
  /// What `find` takes for each of its nodes.
  static std::size_t bytes_per_search(std::size_t dim, std::size_t count) {
    return 4 * dim + 1024 + 32 * count;
  }

  /// Clusters the first `size` nodes. The store and the rotation must outlive it. Where the vectors
  /// lie in a file, so do its codes. Its centroids take up to a third of the job's memory, and so
  /// do the clusters that are being read.
  NeighborFinder(const VectorStore& vectors, const Rotation& rotation, std::size_t size,
                 std::uint64_t seed, const Job& job);

  [[nodiscard]] std::size_t centroid_bytes() const { return 2 * centroids_.panels().bytes(); }
  /// All nodes, cluster by cluster, with near clusters mostly side by side.
  [[nodiscard]] std::vector<Node> order(const Job& job) const;
  /// Follows a move of node `order[i]` to i, and then codes the nodes. Call it once, before `find`.
  void prepare(std::span<const Node> order, const Job& job);

  /// For each of those nodes: about the `count` nearest others, and the nearest member of each
  /// cluster that it was compared with, in no order. Some may be listed twice. The job's threads
  /// share the clusters out, so each is read once a round. `summaries`, if given, gets one for each
  /// node.
  [[nodiscard]] std::vector<std::vector<Node>> find(std::span<const Node> nodes, std::size_t count,
                                                    const Job& job,
                                                    std::span<Summary> summaries = {}) const;
  /// Only the summaries, on this thread. `effort` scales the comparisons. The caller has fitted
  /// it to the data, so no search stops early, and all of a cluster's visitors come at once.
  void summarize(std::span<const Node> nodes, double effort, std::span<Summary> summaries) const;
  /// The effort at which that compares the node with the other. It may be infinite.
  [[nodiscard]] double effort_to_meet(Node node, Node other) const;

  /// A node is compared with at most so many clusters.
  using Probes = std::array<std::uint32_t, 48>;
  /// The node's probes, with the parts of a cluster that was split in its place, nearest first.
  [[nodiscard]] Probes clusters_for(Node node) const;
  /// After `prepare`: the cluster's first members, as far as they are consecutive nodes. That is
  /// all of them but those that were moved out of its `order`.
  [[nodiscard]] std::span<const Node> run_of(std::size_t cluster) const {
    std::span<const Node> run = members_[cluster];
    while (!run.empty() && run.back() - run.front() >= run.size()) run = run.first(run.size() - 1);
    return run;
  }

 private:
  class Search;
  struct Task {
    std::size_t count;
    double effort;
    std::size_t rounds;
    bool lists_each_cluster;  ///< Whether a cluster's nearest member is found, however far it is.
  };

  [[nodiscard]] std::vector<Search> search(std::span<const Node> nodes, const Task& task,
                                           const Job& job, std::span<Summary> summaries) const;
  [[nodiscard]] std::size_t size() const { return probes_.capacity(); }
  [[nodiscard]] std::size_t largest_cluster() const;
  /// The nodes that one is compared with, at an effort of 1.
  [[nodiscard]] double usual_comparisons() const;
  /// Halves the members by two-means until no part has more than `most`, and appends the parts.
  void split(std::span<Node> members, std::size_t most, const Job& job);
  /// Of their points.
  [[nodiscard]] std::vector<float> mean_of(std::span<const Node> nodes) const;
  void code(std::size_t cluster);
  /// Adds the code of the node's offset from the cluster's centroid. A part of a split cluster may
  /// be so small a speck that the rounding of a `rotated` point would drown that, so there it is
  /// taken first.
  void add_offset(CodeRows& rows, std::size_t cluster, Node node, const float* rotated) const;
  /// Offers the cluster's members to those searches, whose nodes and rotated points are given.
  /// Codes that lie in the file go through `read`.
  void compare(std::size_t cluster, std::span<const Node> nodes, const Buffer<float>& points,
               std::span<const std::uint32_t> visitors, std::span<Search> searches,
               CodePanels& read) const;
  [[nodiscard]] const float* centroid(std::size_t cluster) const {
    return &origins_[cluster * rotation_.dim()];
  }

  const VectorStore& vectors_;
  const Rotation& rotation_;
  Centroids centroids_;
  Buffer<float> origins_;  ///< Each cluster's centroid, rotated unless it is a part.
  std::vector<bool> is_part_;
  ChunkedArray probes_;  ///< For each node its nearest centroids, its own first.
  /// Centroid i has the clusters from `first_parts_[i]` to `first_parts_[i + 1]`: mostly just one.
  std::vector<std::uint32_t> first_parts_;
  std::vector<std::vector<Node>> members_;
  std::vector<std::size_t> first_panels_;
  CodePanels panels_;
  std::optional<ScratchFile> panel_file_;  ///< In their place.
};

}  // namespace deltaemg
