#include "search/dense_products.hpp"

namespace deltaemg {

DenseProducts::DenseProducts(const VectorStore& vectors, std::span<const float* const> query_points)
    : vectors_(vectors),
      dim_(vectors.space().padded_dim()),
      columns_(round_up(query_points.size(), kPadding)),
      // A float sum of n products is off by at most n · 2^-24 of the two squared norms. The 16 more
      // cover the rounding of the points themselves, and of the last few sums.
      rounding_(static_cast<float>(dim_ + 16) * 0x1.1p-24F),
      queries_(dim_ * columns_),
      query_norms_(columns_) {
  for (std::size_t query = 0; query < query_points.size(); ++query) {
    const float* point = query_points[query];
    if (point == nullptr) continue;
    query_norms_[query] = static_cast<float>(kernels().dot(point, point, dim_));
    for (std::size_t i = 0; i < dim_; ++i) queries_[at(query, i, dim_)] = point[i];
  }
}

void DenseProducts::compute(std::span<const Node> nodes) {
  const Buffer<float> points = vectors_.embed_all(nodes);
  node_norms_.resize(nodes.size());
  products_.resize(nodes.size() * columns_);
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    node_norms_[i] = static_cast<float>(kernels().dot(&points[i * dim_], &points[i * dim_], dim_));
  }
  for (std::size_t first = 0; first < columns_; first += kPadding) {
    kernels().multiply(points.data(), &queries_[at(first, 0, dim_)], nodes.size(), dim_, kPadding,
                       products_.data() + at(first, 0, nodes.size()));
  }
}

}  // namespace deltaemg
