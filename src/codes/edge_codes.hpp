// The RaBitQ codes of each node's edges, in batches for FastScan: what makes a δ-EMG a δ-EMQG.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "codes/rabitq.hpp"
#include "storage/chunked_array.hpp"
#include "vectors/vector_store.hpp"

namespace deltaemg {

/// Codes edges that start at one point. A thread may use one at a time.
class EdgeEncoder {
 public:
  /// `from` is a node, or kNoNode for the centre.
  EdgeEncoder(const VectorStore& vectors, const Quantizer& quantizer, Node from);

  /// Codes the edge to each target, in consecutive batches. Where `unchanged` has the same target
  /// in that slot, the batches hold its code already.
  void encode(std::span<const Node> targets, std::span<const Node> unchanged, std::byte* batches);

 private:
  struct Scratch {
    Buffer<float> from;
    Buffer<float> to;
  };

  static Scratch& thread_scratch();

  const VectorStore& vectors_;
  const Quantizer& quantizer_;
  Scratch& scratch_;
};

class EdgeCodes {
 public:
  struct Source {
    Node node;
    std::vector<Node> targets;  ///< A copy, as a row that was read from a file does not last.
  };
  /// So many consecutive nodes make a good call of `encode_all`.
  static constexpr std::size_t kNodesAtOnce = 512;

  EdgeCodes(std::size_t bits, std::size_t degree, ChunkedArray rows);

  static std::size_t row_bytes(std::size_t bits, std::size_t degree);

  [[nodiscard]] const std::byte* batch(Node node, std::size_t i) const {
    return rows_.row(node) + i * batch_bytes_;
  }

  /// The node's codes once its slots, which now hold `old_targets`, hold `targets`. With no old
  /// targets, every slot is coded.
  [[nodiscard]] std::vector<std::byte> recoded(Node node, std::span<const Node> old_targets,
                                               std::span<const Node> targets,
                                               EdgeEncoder& encoder) const;
  void write(Node node, std::span<const std::byte> codes);
  /// Codes every edge of those nodes in place. A target that several share is rotated only once.
  void encode_all(const VectorStore& vectors, const Quantizer& quantizer,
                  std::span<const Source> sources);

 private:
  ChunkedArray rows_;
  std::size_t batch_bytes_;
  std::size_t row_bytes_;
};

}  // namespace deltaemg
