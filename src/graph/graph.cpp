#include "graph/graph.hpp"

#include <algorithm>
#include <optional>
#include <utility>

namespace deltaemg {
namespace {

/// Codes edges that start at one point.
class EdgeCoder {
 public:
  /// `from` is a node, or kNoNode for the centre.
  EdgeCoder(const Graph& graph, Node from) : graph_(graph), scratch_(thread_scratch()) {
    const std::size_t dim = graph.quantizer.rotation().dim();
    scratch_.from.reserve(dim);
    scratch_.to.reserve(dim);
    std::fill_n(scratch_.from.data(), dim, 0.0F);
    if (from != kNoNode) rotate(from, scratch_.from.data());
  }

  void encode(Node to, std::size_t slot, std::byte* batches) {
    rotate(to, scratch_.to.data());
    graph_.quantizer.encode(scratch_.from.data(), scratch_.to.data(), slot, batches);
  }

 private:
  struct Scratch {
    Probe probe;
    Buffer<float> from;
    Buffer<float> to;
  };

  static Scratch& thread_scratch() {
    thread_local Scratch scratch;
    return scratch;
  }

  void rotate(Node node, float* out) {
    graph_.store.embed(node, scratch_.probe);
    graph_.quantizer.rotation().apply(scratch_.probe.point.data(), out);
  }

  const Graph& graph_;
  Scratch& scratch_;
};

}  // namespace

BlockLayout::BlockLayout(const Settings& settings, const Space& space)
    : edges(VectorStore::sketch_bytes(space)),
      codes(round_up(edges + settings.degree * sizeof(Node), kCacheLine)),
      stride(codes + (settings.kind == Kind::quantized
                          ? settings.degree / kBatch *
                                Quantizer::batch_bytes(Quantizer::bits_for(space.padded_dim()))
                          : 0)) {}

Graph::Graph(const Settings& chosen, const Space& space, std::size_t capacity)
    : Graph(chosen, VectorStore(space, BlockLayout(chosen, space).stride, capacity)) {
  firm = Buffer<std::uint16_t>(capacity);
  std::fill_n(firm.data(), capacity, kUnlinked);
  live = Bitmap(capacity);
}

Graph::Graph(const Settings& chosen, VectorStore vectors)
    : settings(chosen),
      quantizer(vectors.space().padded_dim(), chosen.seed),
      layout(chosen, vectors.space()),
      store(std::move(vectors)) {}

Graph Graph::copy(std::size_t capacity) const {
  Graph graph(settings, store.copy(size, capacity));
  graph.size = size;
  graph.firm = firm.copy(size, capacity);
  std::fill(graph.firm.data() + size, graph.firm.data() + capacity, kUnlinked);
  graph.live = live.copy(capacity);
  graph.live_count = live_count;
  graph.linked_count = linked_count;
  graph.entries = {entries.nodes, entries.batches.copy()};
  graph.certificate = {certificate.delta, certificate.offsets.copy(), certificate.targets.copy()};
  graph.encoded = encoded;
  return graph;
}

std::size_t Graph::bytes() const {
  const std::size_t each =
      layout.stride + VectorStore::original_bytes(store.space()) + sizeof(std::uint16_t);
  return size * each + live.words().bytes() + entries.nodes.size() * sizeof(Node) +
         entries.batches.bytes() + certificate.offsets.bytes() + certificate.targets.bytes();
}

std::vector<Node> Graph::live_nodes() const {
  std::vector<Node> nodes;
  nodes.reserve(live_count);
  live.for_each(size, [&](Node node) { nodes.push_back(node); });
  return nodes;
}

double Graph::mean_degree() const {
  double edges = 0;
  double nodes = 0;
  for (std::size_t node = 0; node < size; node += 1 + size / 1000) {
    if (!live.test(node)) continue;
    edges += static_cast<double>(neighbors(static_cast<Node>(node)).size());
    ++nodes;
  }
  return edges / std::max(nodes, 1.0);
}

std::span<const Node> Graph::added_edges(Node node) const {
  if (node + std::size_t{1} >= certificate.offsets.size()) return {};
  const std::size_t end =
      std::min<std::size_t>(certificate.offsets[node + 1], certificate.targets.size());
  const std::size_t begin = std::min<std::size_t>(certificate.offsets[node], end);
  return certificate.targets.span().subspan(begin, end - begin);
}

std::vector<Node> Graph::neighbors(Node node) const {
  std::vector<Node> nodes;
  for (const std::span<const Node> part : {slots(node), added_edges(node)}) {
    for (const Node target : part) {
      if (target != node) nodes.push_back(clamp(target));
    }
  }
  return nodes;
}

// Firm edges take the slots from the front and the others from the back, so that a new firm edge
// replaces the least needed one, and no other edge moves.

EdgeList Graph::edges(Node node) const {
  if (!is_linked(node)) return {};
  const std::span<const Node> all = slots(node);
  EdgeList list{{}, firm[node]};
  list.nodes.reserve(all.size() + 1);
  list.nodes.assign(all.begin(), all.begin() + firm[node]);
  for (std::size_t slot = all.size(); slot-- > list.firm;) {
    if (all[slot] != node) list.nodes.push_back(all[slot]);
  }
  return list;
}

void Graph::set_edges(Node node, const EdgeList& list) {
  const std::span<Node> all = slots(node);
  std::optional<EdgeCoder> coder;
  if (encoded) coder.emplace(*this, node);
  for (std::size_t slot = 0; slot < all.size(); ++slot) {
    const std::size_t rank = slot < list.firm ? slot : list.firm + (all.size() - 1 - slot);
    const Node target = rank < list.nodes.size() ? list.nodes[rank] : node;
    if (coder && (target != all[slot] || !is_linked(node))) {
      coder->encode(target, slot, store.block(node) + layout.codes);
    }
    all[slot] = target;
  }
  firm[node] = static_cast<std::uint16_t>(list.firm);
}

void Graph::encode(const Job& job) {
  if (settings.kind != Kind::quantized) return;
  job.for_each(size, 32, [&](std::size_t i) {
    const auto node = static_cast<Node>(i);
    if (!is_linked(node)) return;
    EdgeCoder coder(*this, node);
    for (std::size_t slot = 0; slot < settings.degree; ++slot) {
      coder.encode(slots(node)[slot], slot, store.block(node) + layout.codes);
    }
  });
  encoded = true;
}

void Graph::set_entries(std::vector<Node> nodes) {
  if (!nodes.empty()) nodes.resize(round_up(nodes.size(), kBatch), nodes.front());
  Buffer<std::byte> batches(nodes.size() / kBatch * quantizer.batch_bytes());
  EdgeCoder coder(*this, kNoNode);
  for (std::size_t i = 0; i < nodes.size(); ++i) coder.encode(nodes[i], i, batches.data());
  entries = {std::move(nodes), std::move(batches)};
}

}  // namespace deltaemg
