// The users' ids of each live node. Copies of a vector share a node, which then has several.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "base/bitmap.hpp"
#include "deltaemg/options.hpp"
#include "storage/chunked_array.hpp"
#include "vectors/node.hpp"

namespace deltaemg {

struct NodeId {
  std::uint64_t node;
  Id id;
  friend auto operator<=>(const NodeId&, const NodeId&) = default;
};

struct IdTable {
  /// What `plan` works out. After `reserve`, `apply` cannot fail.
  struct Moves {
    std::vector<NodeId> smallest;  ///< kNoId for a node that loses its last id.
    std::vector<NodeId> dropped;   ///< From `others`; sorted.
    std::vector<NodeId> inserted;  ///< Into `others`; sorted.
  };

  /// Node i of the result is node `order[i]` of this table.
  [[nodiscard]] IdTable reordered(std::span<const Node> order) const;

  /// All but the node's smallest id, ascending.
  [[nodiscard]] std::span<const NodeId> others_of(Node node) const {
    if (others.empty()) return {};
    const auto first = std::ranges::lower_bound(others, NodeId{node, kNoId});
    if (first == others.end() || first->node != node) return {};
    return {first, std::lower_bound(first, others.end(), NodeId{node + std::uint64_t{1}, kNoId})};
  }

  /// Every id with its node.
  [[nodiscard]] std::vector<NodeId> all(const Bitmap& live, std::size_t size) const;

  [[nodiscard]] Moves plan(const Bitmap& live, std::vector<NodeId> removed,
                           std::vector<NodeId> added) const;
  void reserve(const Moves& moves);
  void apply(const Moves& moves) noexcept;

  ChunkedVector<Id> smallest;  ///< For each node.
  std::vector<NodeId> others;  ///< Sorted.
};

}  // namespace deltaemg
