#include "codes/edge_codes.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

namespace deltaemg {

EdgeEncoder::EdgeEncoder(const VectorStore& vectors, const Quantizer& quantizer, Node from)
    : vectors_(vectors), quantizer_(quantizer), scratch_(thread_scratch()) {
  const std::size_t dim = quantizer.rotation().dim();
  scratch_.from.reserve(dim);
  scratch_.to.reserve(dim);
  std::fill_n(scratch_.from.data(), dim, 0.0F);
  if (from != kNoNode) quantizer.rotation().apply_to(vectors, from, from, scratch_.from.data());
}

EdgeEncoder::Scratch& EdgeEncoder::thread_scratch() {
  thread_local Scratch scratch;
  return scratch;
}

void EdgeEncoder::encode(std::span<const Node> targets, std::span<const Node> unchanged,
                         std::byte* batches) {
  for (std::size_t slot = 0; slot < targets.size(); ++slot) {
    if (slot < unchanged.size() && unchanged[slot] == targets[slot]) continue;
    const Node next = targets[unchanged.empty() ? std::min(slot + 1, targets.size() - 1) : slot];
    quantizer_.rotation().apply_to(vectors_, targets[slot], next, scratch_.to.data());
    quantizer_.encode(scratch_.from.data(), scratch_.to.data(), slot, batches);
  }
}

EdgeCodes::EdgeCodes(std::size_t bits, std::size_t degree, ChunkedArray rows)
    : rows_(std::move(rows)),
      batch_bytes_(row_bytes(bits, kBatch)),
      row_bytes_(row_bytes(bits, degree)) {}

std::size_t EdgeCodes::row_bytes(std::size_t bits, std::size_t degree) {
  return degree / kBatch * Quantizer::batch_bytes(bits);
}

std::vector<std::byte> EdgeCodes::recoded(Node node, std::span<const Node> old_targets,
                                          std::span<const Node> targets,
                                          EdgeEncoder& encoder) const {
  std::vector<std::byte> codes(rows_.row(node), rows_.row(node) + row_bytes_);
  encoder.encode(targets, old_targets, codes.data());
  return codes;
}

void EdgeCodes::write(Node node, std::span<const std::byte> codes) {
  assert(codes.size() == row_bytes_);
  rows_.write(node, codes);
}

void EdgeCodes::encode_all(const VectorStore& vectors, const Quantizer& quantizer,
                           std::span<const Source> sources) {
  struct Edge {
    Node target;
    std::uint16_t source;
    std::uint16_t slot;
  };
  assert(sources.size() <= kNodesAtOnce);
  std::vector<Node> nodes;
  std::vector<Edge> edges;
  for (const auto& [node, targets] : sources) {
    for (std::size_t slot = 0; slot < targets.size(); ++slot) {
      edges.push_back({targets[slot], static_cast<std::uint16_t>(nodes.size()),
                       static_cast<std::uint16_t>(slot)});
    }
    nodes.push_back(node);
  }
  std::ranges::sort(edges, {}, &Edge::target);

  const Rotation& rotation = quantizer.rotation();
  const Buffer<float> from = rotation.apply_to_all(vectors, nodes);
  Buffer<float> to(rotation.dim());
  Buffer<std::byte> codes(nodes.size() * row_bytes_);
  for (std::size_t i = 0; i < edges.size();) {
    const Node target = edges[i].target;
    std::size_t end = i;
    while (end < edges.size() && edges[end].target == target) ++end;
    rotation.apply_to(vectors, target, edges[std::min(end, edges.size() - 1)].target, to.data());
    for (; i < end; ++i) {
      quantizer.encode(&from[edges[i].source * rotation.dim()], to.data(), edges[i].slot,
                       &codes[edges[i].source * row_bytes_]);
    }
  }
  for (std::size_t i = 0; i < nodes.size(); ++i)
    write(nodes[i], {&codes[i * row_bytes_], row_bytes_});
}

}  // namespace deltaemg
