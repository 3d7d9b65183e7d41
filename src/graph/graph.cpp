#include "graph/graph.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

namespace deltaemg {
namespace {

Graph::Parts empty_parts(const Settings& settings, const Space& space, std::size_t capacity,
                         Codebook codebook, const Graph::Spills& spills) {
  const BlockLayout layout(settings, space, codebook.bits);
  return {.blocks = ChunkedArray(layout.stride, capacity, spills.blocks),
          .vectors = ChunkedArray(layout.vector_bytes, capacity, spills.vectors),
          .nodes = Adjacency::Nodes::empty(capacity),
          .codebook = std::move(codebook)};
}

}  // namespace

Graph::Graph(const Settings& settings, const Space& space, std::size_t size, Codebook codebook,
             const Spills& spills)
    : Graph(settings, space, empty_parts(settings, space, size, std::move(codebook), spills)) {
  resize(size);
}

Graph::Graph(const Settings& settings, const Space& space, Parts parts)
    : settings_(settings),
      codebook_(std::move(parts.codebook)),
      layout_(settings, space, codebook_.bits),
      blocks_(std::move(parts.blocks)),
      vector_rows_(std::move(parts.vectors)),
      points_(space, vector_rows_, blocks_, codebook_, settings.seed),
      adjacency_(settings.degree, blocks_.field(layout_.slots), std::move(parts.nodes)),
      rotation_(space.padded_dim(), settings.seed),
      quantizer_(space.padded_dim(), settings.code_bits(space.padded_dim()), settings.seed),
      entries_(std::move(parts.entries)),
      certificate_(std::move(parts.certificate)) {
  assert(blocks_.stride() == layout_.stride && vector_rows_.stride() == layout_.vector_bytes);
  assert((codebook_.bits > 0) == (settings.kind == Kind::compact));
  assert(!parts.has_edge_codes || settings.kind == Kind::quantized);
  if (parts.has_edge_codes)
    edge_codes_.emplace(quantizer_.bits(), settings.degree, blocks_.field(layout_.edge_codes));
}

template <class MoveArray>
Graph Graph::with_arrays(std::size_t capacity, MoveArray move_array) const {
  const Adjacency::Nodes& nodes = adjacency_.nodes();
  return {settings_,
          space(),
          {move_array(blocks_),
           move_array(vector_rows_),
           {ChunkedVector<std::uint16_t>(move_array(nodes.pruned_counts.rows())),
            nodes.live.copy(capacity), nodes.size, nodes.linked_count, nodes.live_count},
           entries_.copy(),
           certificate_.copy(),
           edge_codes_.has_value(),
           codebook_.copy()}};
}

Graph Graph::copy() const {
  return with_arrays(size(), [&](const ChunkedArray& array) { return array.copy(size()); });
}

Graph Graph::moved_to(const Spills& spills) const {
  return with_arrays(live().capacity(), [&](const ChunkedArray& array) {
    const Spill spill = &array == &blocks_        ? spills.blocks
                        : &array == &vector_rows_ ? spills.vectors
                                                  : Spill();
    return spill.has_value() == array.in_memory() ? array.copy(size(), spill) : array.field(0);
  });
}

Graph Graph::grown(std::size_t capacity) const {
  return with_arrays(std::max(live().capacity(), capacity + capacity / 2),
                     [&](const ChunkedArray& array) { return array.grown(size(), capacity); });
}

std::size_t Graph::capacity() const {
  return std::min({blocks_.capacity(), vector_rows_.capacity(), live().capacity(),
                   adjacency_.nodes().pruned_counts.rows().capacity()});
}

std::size_t Graph::bytes() const {
  return blocks_.bytes(size()) + vector_rows_.bytes(size()) + size() * sizeof(std::uint16_t) +
         codebook_.anchors.bytes(codebook_.anchors.capacity()) + live().words().bytes() +
         entries_.nodes.size() * sizeof(Node) + entries_.batches.bytes() +
         certificate_.offsets.bytes() + certificate_.targets.bytes();
}

std::vector<Node> Graph::neighbors(Node node) const {
  std::vector<Node> nodes;
  for (const std::span<const Node> part : {slots(node), certificate_.edges(node)}) {
    for (const Node target : part) {
      if (target != node) nodes.push_back(adjacency_.clamp(target));
    }
  }
  return nodes;
}

double Graph::mean_degree() const {
  double edges = 0;
  double nodes = 0;
  for (std::size_t node = 0; node < size(); node += 1 + size() / 1000) {
    if (!live().test(node)) continue;
    edges += static_cast<double>(neighbors(static_cast<Node>(node)).size());
    ++nodes;
  }
  return edges / std::max(nodes, 1.0);
}

void Graph::write_vector(Node node, PreparedQuery& vector) {
  assert(node >= size() || !is_linked(node));
  points_.write(node, vector);
}

void Graph::write_vectors(const RowSource& rows, std::size_t begin, std::size_t end) {
  PreparedQuery vector;
  vector.reserve(space());
  const std::size_t at_once = blocks_.rows_per_write(layout_.stride + layout_.vector_bytes);
  for (std::size_t first = begin; first < end; first += at_once) {
    const std::size_t count = std::min(at_once, end - first);
    const ChunkedArray blocks(layout_.stride, count);
    const ChunkedArray vectors(layout_.vector_bytes, count);
    Points staged(space(), vectors, blocks, codebook_, settings_.seed);
    rows.read_each(first, first + count, vector.given.data(),
                   [&](std::size_t row) { staged.write(static_cast<Node>(row - first), vector); });
    blocks_.write_rows(first, blocks);
    if (!vector_rows_.is_borrowed()) vector_rows_.write_rows(first, vectors);
  }
}

void Graph::borrow_vectors(const std::function<const void*(std::size_t)>& address_of) {
  assert(layout_.vector_bytes > 0);
  *this = with_arrays(size(), [&](const ChunkedArray& array) {
    return &array == &vector_rows_ ? ChunkedArray(array.stride(), size(), address_of)
                                   : array.field(0);
  });
}

void Graph::erase(Node node) {
  assert(!is_linked(node));
  blocks_.zero_row(node);
  if (layout_.vector_bytes > 0) vector_rows_.zero_row(node);
}

void Graph::retire_anchors(const AnchorSet& retired) {
  ChunkedArray& anchors = codebook_.anchors;
  assert(retired.count() < anchors.capacity());
  std::size_t kept = 0;
  while (retired[kept]) ++kept;
  for (std::size_t anchor = 0; anchor < anchors.capacity(); ++anchor) {
    if (retired[anchor]) anchors.write(anchor, {anchors.row(kept), anchors.stride()});
  }
}

EdgeUpdate Graph::plan_edges(Node node, const EdgeList& list) const {
  EdgeUpdate update{node, adjacency_.arrange(node, list), list.pruned};
  if (edge_codes_) {
    // A copy, as the encoder reads other nodes' blocks.
    const std::span<const Node> held = is_linked(node) ? slots(node) : std::span<const Node>();
    const std::vector<Node> old_targets(held.begin(), held.end());
    EdgeEncoder encoder(vectors(), quantizer_, node);
    update.codes = edge_codes_->recoded(node, old_targets, update.slots, encoder);
  }
  return update;
}

void Graph::apply(const EdgeUpdate& update) {
  if (edge_codes_) edge_codes_->write(update.node, update.codes);
  adjacency_.set_slots(update.node, update.slots, update.pruned);
}

void Graph::encode_edges(const Job& job) {
  if (settings_.kind != Kind::quantized) return;
  EdgeCodes codes(quantizer_.bits(), settings_.degree, blocks_.field(layout_.edge_codes));
  job.for_ranges(size(), EdgeCodes::kNodesAtOnce, [&](std::size_t begin, std::size_t end) {
    std::vector<EdgeCodes::Source> sources;
    for (auto node = static_cast<Node>(begin); node < end; ++node) {
      if (!is_linked(node)) continue;
      const std::span<const Node> targets = slots(node);
      sources.push_back({node, {targets.begin(), targets.end()}});
    }
    codes.encode_all(vectors(), quantizer_, sources);
  });
  edge_codes_ = std::move(codes);
}

void Graph::renumber(std::span<const Node> order, const Job& job) {
  assert(order.size() == size() && !certificate_.holds());
  if (!in_memory()) {
    assert(linked_count() == 0 && !blocks_.in_memory());
    *this = with_arrays(size(), [&](const ChunkedArray& array) {
      if (array.in_memory()) return array.field(0);
      return array.reordered(order, job);
    });
    return;
  }
  std::vector<Node> places = invert(order, size());
  job.for_ranges(size(), 4096, [&](std::size_t begin, std::size_t end) {
    std::vector<Node> targets(settings_.degree);
    for (auto node = static_cast<Node>(begin); node < end; ++node) {
      if (!is_linked(node)) continue;
      std::ranges::transform(slots(node), targets.begin(), [&](Node to) { return places[to]; });
      adjacency_.set_slots(node, targets, adjacency_.pruned_edges(node).size());
    }
  });
  for (Node& entry : entries_.nodes) entry = places[entry];
  const bool is_borrowed = vector_rows_.is_borrowed();
  if (is_borrowed) borrow_vectors([&](std::size_t i) { return vector_rows_.address(order[i]); });
  for (Node node = 0, moves = 0; node < size(); ++node) {
    while (places[node] != node) {
      const Node place = places[node];
      blocks_.swap_rows(node, place);
      if (!is_borrowed) vector_rows_.swap_rows(node, place);
      adjacency_.swap_counts(node, place);
      std::swap(places[node], places[place]);
      if (++moves % 4096 == 0) job.count();
    }
  }
}

}  // namespace deltaemg
