// A graph over points. It composes the owners of the vectors, the codes and the edges, gives each
// its part of the memory, and makes the changes that must reach more than one of them.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "base/job.hpp"
#include "codes/edge_codes.hpp"
#include "codes/points.hpp"
#include "graph/adjacency.hpp"
#include "graph/block_layout.hpp"
#include "graph/certificate.hpp"
#include "graph/entry_points.hpp"
#include "graph/settings.hpp"

namespace deltaemg {

/// New edges for a node, with all the work done but a copy into place.
struct EdgeUpdate {
  Node node = kNoNode;
  std::vector<Node> slots{};
  std::size_t pruned = 0;
  std::vector<std::byte> codes{};
};

class Graph {
 public:
  /// Everything that it holds, as it is saved.
  struct Parts {
    ChunkedArray blocks;
    ChunkedArray vectors;
    Adjacency::Nodes nodes;
    EntryPoints entries{};
    Certificate certificate{};
    bool has_edge_codes = false;
    Codebook codebook{};
  };
  /// Where its two large arrays lie.
  struct Spills {
    Spill blocks;
    Spill vectors;
  };

  /// So many unlinked nodes, whose vectors are yet to be written.
  Graph(const Settings& settings, const Space& space, std::size_t size, Codebook codebook = {},
        const Spills& spills = {});
  Graph(const Settings& settings, const Space& space, Parts parts);

  /// The same graph, which shares nothing with this one.
  [[nodiscard]] Graph copy() const;
  /// The same graph with its arrays there, to take this one's place. They share those that stay.
  [[nodiscard]] Graph moved_to(const Spills& spills) const;
  /// The same graph with room for so many nodes, to take this one's place. They share their chunks.
  [[nodiscard]] Graph grown(std::size_t capacity) const;

  [[nodiscard]] const Settings& settings() const { return settings_; }
  /// Without them nothing can be walked, and scans answer every query.
  [[nodiscard]] bool has_edges() const { return settings_.degree > 0; }
  [[nodiscard]] const Space& space() const { return points_.space(); }
  [[nodiscard]] const Points& points() const { return points_; }
  [[nodiscard]] const VectorStore& vectors() const { return points_.vectors(); }
  [[nodiscard]] const Adjacency& adjacency() const { return adjacency_; }
  /// For matrix products. The quantizer's is the same, unless its codes are longer than the points.
  [[nodiscard]] const Rotation& rotation() const { return rotation_; }
  [[nodiscard]] const Quantizer& quantizer() const { return quantizer_; }
  [[nodiscard]] const Codebook& codebook() const { return codebook_; }
  /// Null except in the quantized kind, and until `encode_edges`.
  [[nodiscard]] const EdgeCodes* edge_codes() const {
    return edge_codes_ ? &*edge_codes_ : nullptr;
  }
  [[nodiscard]] const EntryPoints& entries() const { return entries_; }
  [[nodiscard]] const Certificate& certificate() const { return certificate_; }

  // The memory itself, for prefetching and saving.
  [[nodiscard]] const BlockLayout& layout() const { return layout_; }
  [[nodiscard]] const ChunkedArray& blocks() const { return blocks_; }
  [[nodiscard]] const ChunkedArray& vector_rows() const { return vector_rows_; }
  [[nodiscard]] bool in_memory() const { return blocks_.in_memory() && vector_rows_.in_memory(); }
  [[nodiscard]] std::size_t capacity() const;
  [[nodiscard]] std::size_t bytes() const;

  // The adjacency's most used parts.
  [[nodiscard]] std::size_t size() const { return adjacency_.nodes().size; }
  [[nodiscard]] std::size_t linked_count() const { return adjacency_.nodes().linked_count; }
  [[nodiscard]] std::size_t live_count() const { return adjacency_.nodes().live_count; }
  [[nodiscard]] const Bitmap& live() const { return adjacency_.nodes().live; }
  [[nodiscard]] bool is_linked(Node node) const { return adjacency_.is_linked(node); }
  [[nodiscard]] std::span<const Node> slots(Node node) const { return adjacency_.slots(node); }

  /// Every edge's target, those of the certificate included.
  [[nodiscard]] std::vector<Node> neighbors(Node node) const;
  /// Over a sample of the nodes.
  [[nodiscard]] double mean_degree() const;

  // No search can reach an unlinked node, so these three need no lock.
  /// Stores `vector.given` in a node that is unlinked, or beyond the size and within the capacity.
  void write_vector(Node node, PreparedQuery& vector);
  /// The same for the nodes from `begin` to `end`, each of which gets the row of its number.
  void write_vectors(const RowSource& rows, std::size_t begin, std::size_t end);
  /// Before that: reads node i's vector at `address_of(i)` from now on, in place of a copy. It must
  /// be in the space's storage, and outlive the graph, which then takes no other vectors.
  void borrow_vectors(const std::function<const void*(std::size_t)>& address_of);
  /// Zeroes an unlinked node, so that a removed vector does not linger in the file.
  void erase(Node node);

  /// As Points::recode.
  void recode(Node node, const AnchorSet& barred, PreparedQuery& scratch) {
    points_.recode(node, barred, scratch);
  }
  /// Makes those anchors, from which no node is coded, copies of another.
  void retire_anchors(const AnchorSet& retired);

  /// Only the slots that change are coded again.
  [[nodiscard]] EdgeUpdate plan_edges(Node node, const EdgeList& list) const;
  /// Links the node. Only a write to a file can throw.
  void apply(const EdgeUpdate& update);
  /// In the quantized kind: codes every edge, and from then on keeps the codes current.
  void encode_edges(const Job& job);
  /// Moves node `order[i]` to i, in place: a copy would double a build's memory. No node may be
  /// live, and none linked if the graph lies in a file.
  void renumber(std::span<const Node> order, const Job& job);

  void resize(std::size_t size) noexcept { adjacency_.resize(size); }
  void set_live(Node node, bool live) noexcept { adjacency_.set_live(node, live); }
  void unlink(Node node) noexcept { adjacency_.unlink(node); }
  void set_entries(EntryPoints entries) noexcept { entries_ = std::move(entries); }
  void set_certificate(Certificate certificate) noexcept { certificate_ = std::move(certificate); }

 private:
  /// `move_array` makes each chunked array of the result from this graph's.
  template <class MoveArray>
  [[nodiscard]] Graph with_arrays(std::size_t capacity, MoveArray move_array) const;

  Settings settings_;
  Codebook codebook_;
  BlockLayout layout_;
  ChunkedArray blocks_;
  ChunkedArray vector_rows_;
  Points points_;
  Adjacency adjacency_;
  Rotation rotation_;
  Quantizer quantizer_;
  std::optional<EdgeCodes> edge_codes_;
  EntryPoints entries_;
  Certificate certificate_;
};

}  // namespace deltaemg
