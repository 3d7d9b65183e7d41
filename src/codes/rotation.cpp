#include "codes/rotation.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>

#include "base/random.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kRounds = 3;

}  // namespace

Rotation::Rotation(std::size_t padded_dim, std::uint64_t seed, std::size_t least_dim)
    : input_dim_(padded_dim),
      dim_(std::max(padded_dim, least_dim)),
      window_(std::bit_floor(dim_)),
      factors_(kRounds * dim_) {
  // Each factor is a random sign, times what makes the steps after it keep lengths.
  Random random(seed, Stream::rotation);
  const double butterfly = window_ == dim_ ? 1 : 0.5;
  for (std::size_t round = 0; round < kRounds; ++round) {
    const std::size_t first = round % 2 * (dim_ - window_);
    for (std::size_t i = 0; i < dim_; ++i) {
      const bool in_window = i >= first && i < first + window_;
      const double size = std::sqrt(butterfly / (in_window ? static_cast<double>(window_) : 1));
      factors_[round * dim_ + i] = static_cast<float>((random.next() & 1) != 0 ? size : -size);
    }
  }
}

float Rotation::apply(const float* point, float* out) const {
  if (input_dim_ < dim_) {
    std::memmove(out, point, input_dim_ * sizeof(float));
    std::fill(out + input_dim_, out + dim_, 0.0F);
    point = out;
  }
  return kernels().rotate(point, dim_, window_, factors_.data(), kRounds, out);
}

void Rotation::apply_to(const VectorStore& vectors, Node node, Node upcoming, float* out) const {
  vectors.embed_point(node, upcoming, out);
  apply(out, out);
}

Buffer<float> Rotation::apply_to_all(const VectorStore& vectors,
                                     std::span<const Node> nodes) const {
  Buffer<float> points(nodes.size() * dim_);
  for (std::size_t i = 0; i < nodes.size(); ++i)
    apply_to(vectors, nodes[i], nodes[std::min(i + 1, nodes.size() - 1)], &points[i * dim_]);
  return points;
}

}  // namespace deltaemg
