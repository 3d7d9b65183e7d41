// The users' ids of each live node. Copies of a vector share a node, which then has several.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "base/bitmap.hpp"
#include "base/memory.hpp"
#include "deltaemg/options.hpp"
#include "vectors/node.hpp"

namespace deltaemg {

inline constexpr Id kNoId = -1;

struct NodeId {
  std::uint64_t node;
  Id id;
  friend auto operator<=>(const NodeId&, const NodeId&) = default;
};

struct IdTable {
  /// What `plan` works out, so that `apply` cannot fail.
  struct Change {
    std::vector<NodeId> smallest;  ///< kNoId for a node that loses its last id.
    std::optional<std::vector<NodeId>> others;
  };

  /// Node i of the result is node `order[i]` of this table.
  [[nodiscard]] IdTable reordered(std::span<const Node> order, std::size_t capacity) const;

  /// All but the node's smallest id, ascending.
  [[nodiscard]] std::span<const NodeId> others_of(Node node) const {
    if (others.empty()) return {};
    return std::ranges::equal_range(others, std::uint64_t{node}, {}, &NodeId::node);
  }

  /// Every id with its node.
  [[nodiscard]] std::vector<NodeId> all(const Bitmap& live, std::size_t size) const;

  [[nodiscard]] Change plan(const Bitmap& live, std::vector<NodeId> removed,
                            std::vector<NodeId> added) const;
  void apply(Change& change) noexcept;

  Buffer<Id> smallest;         ///< For each node.
  std::vector<NodeId> others;  ///< Sorted.
};

}  // namespace deltaemg
