// Where each owner's part of a node lies.
//
// All that a step of a walk reads lies in one block: the node's own code, its slots, and, in the
// quantized kind, its edges' codes. That costs one miss of the TLB and one run of cache lines. Only
// Graph, which hands each owner its field, and BlockPrefetcher know of it.
#pragma once

#include <cstddef>

#include "codes/edge_codes.hpp"
#include "codes/points.hpp"
#include "graph/settings.hpp"

namespace deltaemg {

struct BlockLayout {
  BlockLayout(const Settings& settings, const Space& space, std::size_t compact_bits = 0)
      : slots(compact_bits > 0 ? CompactCodes::row_bytes(space, compact_bits)
                               : Sq8Codes::row_bytes(space)),
        edge_codes(round_up(
            slots + std::max(settings.degree * sizeof(Node), compact_bits > 0 ? kPackedRun : 0),
            kCacheLine)),
        stride(edge_codes +
               (settings.kind == Kind::quantized
                    ? EdgeCodes::row_bytes(settings.code_bits(space.padded_dim()), settings.degree)
                    : 0)),
        vector_bytes(
            Points::codes_are_vectors(space, compact_bits) ? 0 : VectorStore::row_bytes(space)) {}

  // Offsets in a block. The node's own code is at 0.
  std::size_t slots;
  std::size_t edge_codes;
  std::size_t stride;
  /// The vectors as given lie in an array of their own, unless the codes are the vectors.
  std::size_t vector_bytes;
};

}  // namespace deltaemg
