// The nodes in clusters, each node coded by RaBitQ as an edge from its cluster's centroid: an IVF
// index beside the graph. A walk's cost explodes on hard queries, and that of a scan of the nearest
// clusters grows gently.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/bitmap.hpp"
#include "clusters/centroids.hpp"
#include "codes/rabitq.hpp"

namespace deltaemg {

/// It is made anew with each calibration. In between, nodes leave and join its clusters.
struct Clusters {
  /// kBatch slots of one cluster, whose codes FastScan reads together.
  struct Batch {
    std::uint32_t cluster;
    std::uint32_t filled;  ///< A bit for each slot that has a member.
  };
  struct Cluster {
    std::vector<std::uint32_t> batches;
    std::size_t size = 0;
    bool has_remnant = false;  ///< Whether its centroid may give a removed vector away.
  };

  /// The same, in a place of its own; or sharing the large arrays.
  [[nodiscard]] Clusters copy() const;
  [[nodiscard]] Clusters share() const;

  /// Only those members, with their codes side by side, so that a scan under a filter reads no
  /// others. The result serves for as long as these clusters stay as they are.
  [[nodiscard]] Clusters gathered(const Bitmap& nodes, const Quantizer& quantizer) const;
  /// Those that these were gathered from, or else these.
  [[nodiscard]] const Clusters& whole() const { return source != nullptr ? *source : *this; }

  [[nodiscard]] bool empty() const { return all.empty(); }
  [[nodiscard]] std::size_t size() const { return all.size(); }
  [[nodiscard]] Cluster& operator[](std::size_t cluster) { return all[cluster]; }
  [[nodiscard]] const Cluster& operator[](std::size_t cluster) const { return all[cluster]; }
  [[nodiscard]] std::size_t bytes() const;

  /// Whether the node is live, and has a code here. A scan measures the other live nodes directly.
  [[nodiscard]] bool covers(Node node) const { return node < slots.size() && covered.test(node); }
  /// Of a node that it covers.
  [[nodiscard]] std::optional<std::size_t> slot_of(Node node) const;
  /// The nodes below `end` that are set in `live`, and that it does not cover.
  [[nodiscard]] std::vector<Node> uncovered(const Bitmap& live, std::size_t end) const;

  /// Asks for the start of its codes, and for the address of each page of them. Those waits overlap
  /// here, where a scan would meet them one by one.
  void prefetch_cluster(std::size_t cluster) const {
    const std::vector<std::uint32_t>& own = all[cluster].batches;
    for (const std::uint32_t batch : own) prefetch(codes.hint(batch), 1);
    if (!own.empty()) prefetch(codes.hint(own.front()), codes.stride());
  }

  /// Makes `batch` the next batch. `members` and `codes` must get room for it.
  void append(Batch batch);
  /// Puts a node that it does not cover into an empty slot.
  void seat(Node node, std::size_t slot) noexcept;
  /// The node has lost its vector, or got a new one.
  void forget(Node node) noexcept;
  /// How many clusters have a remnant.
  [[nodiscard]] std::size_t remnants() const;
  /// Those lose their members, and take the centroid of the smallest other one, which must exist.
  void dissolve_remnants() noexcept;

  ClusterSpace space;
  Centroids centroids;
  std::vector<Cluster> all;
  std::vector<Batch> batches;
  Buffer<Node> members;         ///< For each slot.
  ChunkedArray codes;           ///< A row for each batch.
  Buffer<std::uint32_t> slots;  ///< For each node that there was when it last grew.
  Bitmap covered;
  std::size_t covered_count = 0;
  bool start_walks = false;  ///< Whether searches' walks start here. The calibration counts on it.
  const Clusters* source = nullptr;  ///< It has the slots and the bits of gathered clusters.
};

}  // namespace deltaemg
