// Which nodes there are, and where their edges lead. It knows nothing of vectors or codes.
//
// A node is *live* (it has an id), a *tombstone* (walks pass through it, but it has no id), or
// *unlinked* (its room is free). Each has `degree` slots for edges. An empty slot leads to the node
// itself, so a search needs no count.
#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "base/bitmap.hpp"
#include "base/memory.hpp"
#include "storage/chunked_array.hpp"
#include "vectors/node.hpp"

namespace deltaemg {

/// A node's edges, the most needed first.
struct EdgeList {
  std::vector<Node> nodes;
  /// So many are *pruned edges*: they passed the occlusion rule, or are the reverse of one that
  /// did. The others are *padding*, which fills the FastScan batch and gives way to new pruned
  /// edges.
  std::size_t pruned = 0;
};

class Adjacency {
 public:
  /// What it holds beside the slots.
  struct Nodes {
    /// None yet, with room for so many.
    static Nodes empty(std::size_t capacity);

    ChunkedVector<std::uint16_t> pruned_counts;  ///< kUnlinked for an unlinked node.
    Bitmap live;
    std::size_t size = 0;  ///< Nodes from here on were never used.
    std::size_t linked_count = 0;
    std::size_t live_count = 0;
  };
  static constexpr std::uint16_t kUnlinked = 0xffff;

  Adjacency(std::size_t degree, ChunkedArray slots, Nodes nodes);

  [[nodiscard]] const Nodes& nodes() const { return nodes_; }
  [[nodiscard]] std::size_t degree() const { return degree_; }
  [[nodiscard]] bool is_live(Node node) const { return nodes_.live.test(node); }
  [[nodiscard]] bool is_linked(Node node) const { return nodes_.pruned_counts[node] != kUnlinked; }
  [[nodiscard]] std::vector<Node> live_nodes() const;
  /// Keeps a number from a damaged mapped file in bounds.
  [[nodiscard]] Node clamp(Node node) const { return node < nodes_.size ? node : 0; }

  /// Where the slots lie in a file, they last only until this thread reads another node's block.
  [[nodiscard]] std::span<const Node> slots(Node node) const {
    return {reinterpret_cast<const Node*>(slots_.row(node)), degree_};
  }
  void prefetch_slots(Node node) const { prefetch(slots_.hint(node), degree_ * sizeof(Node)); }
  [[nodiscard]] std::span<const Node> pruned_edges(Node node) const {
    assert(is_linked(node));
    return slots(node).first(nodes_.pruned_counts[node]);
  }
  [[nodiscard]] EdgeList edges(Node node) const;
  /// The slots that would hold that list.
  [[nodiscard]] std::vector<Node> arrange(Node node, const EdgeList& list) const;

  /// Adds unlinked nodes, up to that many in all. There must be room.
  void resize(std::size_t size) noexcept;
  /// Links the node, if it is not. Threads may call it at once for different linked nodes.
  void set_slots(Node node, std::span<const Node> targets, std::size_t pruned);
  void set_live(Node node, bool live) noexcept;
  /// A tombstone, to which no edge may lead from a node that stays linked.
  void unlink(Node node) noexcept;
  /// For renumbering a graph that has no live node yet.
  void swap_counts(Node a, Node b) noexcept;

 private:
  std::size_t degree_;
  ChunkedArray slots_;
  Nodes nodes_;
};

}  // namespace deltaemg
