// The nodes and their edges.
//
// A node's block holds its sketch, then `degree` slots of edges, then, in the quantized kind, the
// edges' codes. An empty slot leads to the node itself, so a search needs no count.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "base/bitmap.hpp"
#include "base/job.hpp"
#include "base/memory.hpp"
#include "graph/settings.hpp"
#include "quantize/quantizer.hpp"
#include "vectors/store.hpp"

namespace deltaemg {

/// A node's edges, the most needed first.
struct EdgeList {
  std::vector<Node> nodes;
  /// So many were chosen by the occlusion rule, or lead back. The others only fill the batch, and
  /// give way to new firm ones.
  std::size_t firm = 0;
};

/// Where searches start: a sample of nodes, coded as edges from the centre. The first is the root,
/// from which every node can be reached.
struct Entries {
  std::vector<Node> nodes;  ///< Empty, or filled to whole batches by repeating the root.
  Buffer<std::byte> batches;
};

/// The edges of a certified graph that its slots have no room for.
struct Certificate {
  double delta = 0;               ///< 0 where the graph is not certified.
  Buffer<std::uint64_t> offsets;  ///< For each node and one more, where its targets start.
  Buffer<Node> targets;
};

struct BlockLayout {
  BlockLayout(const Settings& settings, const Space& space);

  std::size_t edges;
  std::size_t codes;
  std::size_t stride;
};

/// A node is live (it has an id), a tombstone (linked, but without an id), or unlinked.
struct Graph {
  static constexpr std::uint16_t kUnlinked = 0xffff;

  Graph(const Settings& chosen, const Space& space, std::size_t capacity);
  Graph(const Settings& chosen, VectorStore vectors);

  [[nodiscard]] Graph copy(std::size_t capacity) const;
  [[nodiscard]] std::size_t capacity() const { return firm.size(); }
  [[nodiscard]] std::size_t bytes() const;

  [[nodiscard]] bool is_linked(Node node) const { return firm[node] != kUnlinked; }
  [[nodiscard]] std::vector<Node> live_nodes() const;
  /// Over a sample of the nodes.
  [[nodiscard]] double mean_degree() const;
  /// Keeps a number from a damaged mapped file in bounds.
  [[nodiscard]] Node clamp(Node node) const { return node < size ? node : 0; }

  [[nodiscard]] std::span<const Node> slots(Node node) const {
    return {reinterpret_cast<const Node*>(store.block(node) + layout.edges), settings.degree};
  }
  [[nodiscard]] std::span<Node> slots(Node node) {
    return {reinterpret_cast<Node*>(store.block(node) + layout.edges), settings.degree};
  }
  [[nodiscard]] std::span<const Node> added_edges(Node node) const;
  /// Every edge's target, added edges included.
  [[nodiscard]] std::vector<Node> neighbors(Node node) const;

  [[nodiscard]] EdgeList edges(Node node) const;
  /// Links the node. Only the slots that change are coded again.
  void set_edges(Node node, const EdgeList& list);
  /// Codes every edge, and from then on keeps the codes current.
  void encode(const Job& job);
  void set_entries(std::vector<Node> nodes);

  Settings settings;
  Quantizer quantizer;
  BlockLayout layout;
  VectorStore store;
  std::size_t size = 0;  ///< Nodes from here on were never used.
  Buffer<std::uint16_t> firm;
  Bitmap live;
  std::size_t live_count = 0;
  std::size_t linked_count = 0;
  Entries entries;
  Certificate certificate;
  bool encoded = false;
};

}  // namespace deltaemg
