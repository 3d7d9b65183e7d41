// Fetches a node's block in small parts, between the stages of a step.
//
// A core tracks only about a dozen cache misses, so a burst of prefetches would stall it.
#pragma once

#include <algorithm>
#include <cstddef>

#include "base/memory.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

class Lookahead {
 public:
  /// A step calls `fetch_part` so many times.
  static constexpr std::size_t kParts = 5;

  /// A walk that measures its neighbours has read a node's sketch long before its edges.
  void plan(const Graph& graph, bool sketch, bool codes) {
    const BlockLayout& layout = graph.layout;
    for_batch_ = graph.quantizer.fetched_bytes();
    begin_ = sketch ? 0 : layout.edges / kCacheLine * kCacheLine;
    end_ = codes ? layout.stride - graph.settings.degree / kBatch * for_batch_ : layout.codes;
    part_ = round_up(divide_up(end_ - begin_, kParts), kCacheLine);
  }

  void aim(const std::byte* block) {
    block_ = block;
    at_ = begin_;
    fetch_part();
  }

  void fetch_part() {
    const std::size_t bytes = std::min(part_, end_ - at_);
    prefetch(block_ + at_, bytes);
    at_ += bytes;
  }

  /// The block's end is left to FastScan, which fetches as it goes.
  [[nodiscard]] const std::byte* for_batch(std::size_t batch) const {
    return block_ + end_ + batch * for_batch_;
  }

 private:
  const std::byte* block_ = nullptr;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::size_t part_ = 0;
  std::size_t for_batch_ = 0;
  std::size_t at_ = 0;
};

}  // namespace deltaemg
