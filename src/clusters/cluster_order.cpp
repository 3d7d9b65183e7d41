#include "clusters/cluster_order.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace deltaemg {
namespace {

/// In the terms of rabitq.hpp, the estimate's standard error is 2s · √(1 − 2/π) · d(q, u). For a
/// product, ‖q‖ takes the place of d(q, u).
constexpr float kErrorOfProduct = 0.6F;

}  // namespace

void ClusterOrder::reset_all(const Clusters& clusters, const Space& space,
                             const Quantizer& quantizer, ScanDepth depth,
                             std::span<const float* const> points,
                             std::span<ClusterOrder* const> orders) {
  const std::size_t dim = clusters.centroids.dim();
  const std::size_t count = clusters.size();
  thread_local Buffer<float> scratch;
  scratch.reserve(points.size() * (dim + count + 1));
  float* placed = scratch.data();
  float* squares = placed + points.size() * dim;
  const std::span<float> bases(squares + points.size() * count, points.size());
  for (std::size_t i = 0; i < points.size(); ++i)
    bases[i] = clusters.space.place_query(space, points[i], placed + i * dim);
  clusters.centroids.distances(placed, bases, squares);
  for (std::size_t i = 0; i < points.size(); ++i) {
    ClusterOrder& order = *orders[i];
    const std::span<float> row(squares + i * count, count);
    order.clusters_ = &clusters;
    order.depth_ = depth;
    order.estimate_ = kernels().estimate;
    quantizer.prepare(placed + i * dim, order.table_);
    order.distances_.assign(row.begin(), row.end());
    clusters.centroids.to_scores(row);
    order.sort_nearest(row);
  }
}

/// A comparison sort of all clusters would take longer than the scan of a small share. So the
/// squares go into even buckets, and only the buckets that the share needs are sorted.
void ClusterOrder::sort_nearest(std::span<const float> squares) {
  thread_local std::vector<std::uint32_t> thread_ends;
  thread_local std::vector<Node> thread_places;
  thread_local std::vector<Neighbor> thread_sorted;
  const std::size_t count = squares.size();
  thread_ends.assign(count, 0);
  thread_places.resize(count);
  thread_sorted.resize(count);
  const std::span ends(thread_ends);
  const std::span places(thread_places);
  const std::span sorted(thread_sorted);

  const float low = kernels().find_cut(squares.data(), count, 1, 1);
  const auto last = static_cast<float>(count - 1);
  const float scale = last / (kernels().find_cut(squares.data(), count, count, count) - low);
  for (std::size_t i = 0; i < count; ++i) {
    const float place = (squares[i] - low) * scale;  // It is NaN where all squares are equal.
    places[i] = static_cast<Node>(static_cast<int>(place > 0 ? std::min(place, last) : 0));
  }
  for (const Node place : places) ++ends[place];
  std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), 0U);
  for (Node i = 0; i < count; ++i) sorted[ends[places[i]]++] = {squares[i], i};

  order_.clear();
  const float each = 1 / static_cast<float>(std::max<std::size_t>(clusters_->covered_count, 1));
  const float most = depth_.share_for(kInfinity);
  std::size_t before = 0;
  std::size_t begin = 0;
  for (const std::uint32_t end : ends) {
    const auto own = sorted.first(end).subspan(std::exchange(begin, end));
    if (own.size() > 1) std::sort(own.begin(), own.end());
    for (const Neighbor& next : own) {
      const float share_before = static_cast<float>(before) * each;
      if (most < 1 && share_before >= most) return;
      if ((*clusters_)[next.node].size > 0) order_.push_back({next.node, share_before});
      before += (*clusters_)[next.node].size;
    }
  }
}

MemberBounds ClusterOrder::bounds_of(std::size_t cluster) const {
  const float squared = clusters_->space.by_product() ? table_.squared_norm : distances_[cluster];
  LookupTable table = table_.table;
  table.offset +=
      depth_.standard_errors * kErrorOfProduct * std::sqrt(squared + table_.noise_floor);
  return {*clusters_, estimate_, table, distances_[cluster]};
}

}  // namespace deltaemg
