// The nodes whose distance a walk has measured: a bitmap, and a list by which it is cleared.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "base/bitmap.hpp"
#include "graph/adjacency.hpp"

namespace deltaemg {

class VisitedSet {
 public:
  /// Empties it, for a graph of so many nodes.
  void reset(std::size_t nodes) {
    if (bits_.capacity() < nodes) {
      bits_ = Bitmap(nodes + nodes / 4);
    } else {
      for (std::size_t i = 0; i < count_; ++i) bits_.reset(list_[i]);
    }
    count_ = 0;
    folded_ = {};
  }

  [[nodiscard]] bool contains(Node node) const {
    const auto may = static_cast<Node>(folded_[node / 64 % kFoldedWords] >> node % 64 & 1);
    return (may & Node{bits_.test(node & -may)}) != 0;
  }
  /// For a node that is about to be inserted.
  void prefetch_bit(Node node) const { __builtin_prefetch(bits_.words().data() + node / 64, 1); }

  /// Adds the nodes, and returns those that are new. The result lasts until the next call.
  std::span<const Node> insert(std::span<const Node> nodes, const Adjacency& adjacency) {
    if (count_ + nodes.size() > list_.size()) list_.resize(2 * count_ + nodes.size());
    Node* fresh = list_.data() + count_;
    std::size_t added = 0;
    for (const Node slot : nodes) {  // Without a branch, which would be mispredicted.
      const Node node = fresh[added] = adjacency.clamp(slot);
      added += bits_.test(node) ? 0 : 1;
      bits_.set(node);
      folded_[node / 64 % kFoldedWords] |= std::uint64_t{1} << node % 64;
    }
    count_ += added;
    return {fresh, added};
  }

 private:
  static constexpr std::size_t kFoldedWords = 128;

  Bitmap bits_;
  /// The same bits, folded to a size that stays in the cache. It answers for most other nodes.
  std::array<std::uint64_t, kFoldedWords> folded_{};
  std::vector<Node> list_;  ///< The first `count_` are the bits that are set.
  std::size_t count_ = 0;
};

}  // namespace deltaemg
