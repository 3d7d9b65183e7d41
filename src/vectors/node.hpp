// A node is one distinct vector, numbered by its place in memory. Users see ids instead.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <numeric>
#include <span>
#include <vector>

namespace deltaemg {

using Node = std::uint32_t;
inline constexpr Node kNoNode = std::numeric_limits<Node>::max();
inline constexpr float kInfinity = std::numeric_limits<float>::infinity();

struct Neighbor {
  float square;  ///< A squared distance in the Space.
  Node node;

  friend bool operator<(const Neighbor& a, const Neighbor& b) {
    return a.square < b.square || (a.square == b.square && a.node < b.node);
  }
};

inline bool contains(std::span<const Node> nodes, Node node) {
  return std::find(nodes.begin(), nodes.end(), node) != nodes.end();
}

inline std::vector<Node> first_nodes(std::size_t count) {
  std::vector<Node> nodes(count);
  std::iota(nodes.begin(), nodes.end(), Node{0});
  return nodes;
}

/// For each of `size` nodes, its place in `order`, or kNoNode.
inline std::vector<Node> invert(std::span<const Node> order, std::size_t size) {
  std::vector<Node> places(size, kNoNode);
  for (std::size_t i = 0; i < order.size(); ++i) places[order[i]] = static_cast<Node>(i);
  return places;
}

}  // namespace deltaemg
