// Makes Clusters, and gives later nodes their places in them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <vector>

#include "base/steps.hpp"
#include "clusters/clusters.hpp"
#include "clusters/k_means.hpp"

namespace deltaemg {

/// The index may change between its steps, if it is told of each node that it must `forget`.
class Clusterer {
 public:
  /// What clusters are made of. The first two must outlive it.
  struct Source {
    const VectorStore& vectors;
    const Quantizer& quantizer;
    std::size_t size;  ///< Of the graph.
    std::uint64_t seed;
    std::vector<Node> live;
    std::span<const Node> held_out;  ///< They do not shape the centroids.
    std::span<const float> queries;  ///< They shape the ClusterSpace.
    Spill spill{};                   ///< For the codes.
  };

  /// Whether so many live nodes get any clusters. Without a graph, fewer do.
  static bool serves(std::size_t live, bool beside_graph);

  /// Adds the steps that fill `made`.
  Clusterer(Source source, Clusters& made, Steps& steps, const Job& job);
  Clusterer(const Clusterer&) = delete;
  Clusterer& operator=(const Clusterer&) = delete;

  void forget(Node node) noexcept;

 private:
  [[nodiscard]] std::vector<Node> remaining(std::span<const Node> nodes) const;
  void lay_out();
  void encode(std::size_t cluster);

  Source source_;
  Clusters& made_;
  Bitmap gone_;
  KMeans training_;
  std::vector<std::vector<Node>> members_;
};

/// Clusters with more members, ready to take the place of those that they grew from.
class Enrolment {
 public:
  /// Each of the nodes, which are below `size`, joins its nearest cluster.
  Enrolment(const Clusters& clusters, const VectorStore& vectors, const Quantizer& quantizer,
            std::size_t size, std::span<const Node> nodes, const Job& job);

  /// No search may run meanwhile. Where it throws, the clusters hold what they held.
  void apply(Clusters& clusters);

 private:
  Clusters grown_;
  std::map<std::size_t, std::vector<std::byte>> codes_;  ///< Of the batches that change.
};

}  // namespace deltaemg
