#include "search/product_bounds.hpp"

#include <cassert>
#include <cmath>

namespace deltaemg {
namespace {

/// ρ. The bound is tightest where that is the codes' error over the point's length.
constexpr float kTypicalError = 0.03F;
/// Of the squared norm. It covers the rounding in the rotation, in the norm's own sum, and in the
/// kernel's last few operations, for up to 65,536 coordinates.
constexpr float kRoundingShare = 0.002F;

}  // namespace

ProductBounds::ProductBounds(const VectorStore& vectors, const Rotation& rotation,
                             std::span<const float* const> query_points)
    : vectors_(vectors),
      rotation_(rotation),
      origin_(rotation.dim()),
      rotated_(rotation.dim()),
      panels_(rotation.dim(), kNodesAtOnce / kBatch),
      keys_(query_points.size() * kNodesAtOnce) {
  queries_.reset(rotation.dim(), query_points.size());
  for (const float* point : query_points) add(queries_, point != nullptr ? point : origin_.data());
}

void ProductBounds::add(Sq6Rows& rows, const float* point) {
  rotation_.apply(point, rotated_.data());
  Sq6Scale& scale = rows.add(rotated_.data(), origin_.data());
  const float longest = std::sqrt(scale.squared_norm) + scale.error;
  scale.squared_norm -= scale.error * scale.error / kTypicalError +
                        (kTypicalError + kRoundingShare) * longest * longest + 0x1p-100F;
}

void ProductBounds::compute(std::span<const Node> nodes) {
  assert(nodes.size() <= kNodesAtOnce);
  nodes_.reset(rotation_.dim(), kNodesAtOnce);
  vectors_.rows().fetch(nodes);
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    vectors_.embed_point(nodes[i], nodes[std::min(i + 1, nodes.size() - 1)], rotated_.data());
    add(nodes_, rotated_.data());
  }
  panels_.write(0, nodes_.rows());
  columns_ = round_up(nodes.size(), kBatch);
  panels_.distances(queries_.rows(), 0, columns_ / kBatch, keys_.data());
}

}  // namespace deltaemg
