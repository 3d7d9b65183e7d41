#include "search/product_bounds.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

namespace deltaemg {
namespace {

constexpr float kTypicalSq6Error = 0.03F;
/// Of the squared norm. They cover the rounding in the kernel's last few operations, and for SQ6
/// that in the rotation and in the norm's own sum, for up to 65,536 coordinates.
constexpr float kSq6Rounding = 0.002F;
constexpr float kSq16Rounding = 2e-6F;

}  // namespace

ProductBounds::ProductBounds(Grain grain, const VectorStore& vectors, const Rotation& rotation,
                             std::span<const float* const> query_points, std::size_t most_nodes,
                             bool proves)
    : grain_(grain),
      vectors_(vectors),
      rotation_(rotation),
      dim_(grain == Grain::sq6 ? rotation.dim() : vectors.space().padded_dim()),
      typical_error_(grain == Grain::sq6
                         ? kTypicalSq6Error
                         : std::sqrt(static_cast<float>(dim_) / 12) / CodeRows::kSq16Length),
      margin_share_(proves ? 1 : std::min(1.0F, 4 / std::sqrt(static_cast<float>(dim_)))),
      point_(dim_),
      panels_(grain, dim_, divide_up(most_nodes, kBatch)),
      squares_(kQueriesAtOnce * round_up(most_nodes, kBatch)) {
  queries_.reset(grain, dim_, query_points.size());
  for (const float* point : query_points)
    query_margins_.push_back(add(queries_, point != nullptr ? point : point_.data()));
}

float ProductBounds::add(CodeRows& rows, const float* point) {
  const bool is_sq6 = grain_ == Grain::sq6;
  if (is_sq6) rotation_.apply(point, point_.data());
  CodeScale& scale = rows.add(is_sq6 ? point_.data() : point);
  const float longest = std::sqrt(scale.squared_norm) + scale.error;
  const float coded =
      scale.error * scale.error / typical_error_ + typical_error_ * longest * longest;
  const float margin = margin_share_ * coded +
                       (is_sq6 ? kSq6Rounding : kSq16Rounding) * longest * longest + 0x1p-100F;
  scale.squared_norm -= margin;
  return margin;
}

void ProductBounds::set_nodes(std::span<const Node> nodes) {
  assert(kQueriesAtOnce * nodes.size() <= squares_.size());
  node_margins_.clear();
  squares_end_ = 0;
  for (std::size_t first = 0; first < nodes.size(); first += kBatch) {
    const std::size_t end = std::min(first + kBatch, nodes.size());
    nodes_.reset(grain_, dim_, kBatch);
    vectors_.rows().fetch(nodes.subspan(first, end - first));
    for (std::size_t i = first; i < end; ++i) {
      vectors_.embed_point(nodes[i], nodes[std::min(i + 1, nodes.size() - 1)], point_.data());
      node_margins_.push_back(add(nodes_, point_.data()));
    }
    panels_.write(first / kBatch, nodes_.rows());
  }
}

std::span<const float> ProductBounds::of(std::size_t query) {
  const std::size_t columns = round_up(node_margins_.size(), kBatch);
  const std::size_t first = query - query % kQueriesAtOnce;
  const std::size_t end = std::min(first + kQueriesAtOnce, query_margins_.size());
  if (end != squares_end_)
    panels_.distances(queries_.rows().subspan(first, end - first), 0, columns / kBatch,
                      squares_.data());
  squares_end_ = end;
  return squares_.span().subspan((query - first) * columns, columns);
}

}  // namespace deltaemg
