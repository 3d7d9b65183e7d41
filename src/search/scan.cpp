#include "search/scan.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cassert>
#include <cmath>
#include <numeric>
#include <optional>
#include <utility>

#include "search/cost_model.hpp"
#include "search/product_bounds.hpp"

namespace deltaemg {
namespace {

/// Bounds of a distance within this ratio leave few nodes for the ranking.
constexpr float kWidestBounds = 1.03F;

constexpr std::size_t kChunkWords = 8;
constexpr std::size_t kChunkNodes = 64 * kChunkWords;
constexpr std::size_t kChunkTiles = kChunkNodes / kTileRows;

using ChunkBits = std::array<std::uint64_t, kChunkWords>;

ChunkBits chunk_bits(const Bitmap& bitmap, std::size_t first, std::size_t size) {
  ChunkBits bits{};
  for (std::size_t word = 0; word < kChunkWords && first + 64 * word < size; ++word) {
    const std::size_t left = size - first - 64 * word;
    bits[word] = bitmap.words()[first / 64 + word];
    if (left < 64) bits[word] &= (std::uint64_t{1} << left) - 1;
  }
  return bits;
}

std::size_t count_bits(const ChunkBits& bits) {
  std::size_t count = 0;
  // Most words are empty, and without its instruction a count is a call.
  for (const std::uint64_t word : bits) {
    if (word != 0) count += static_cast<std::size_t>(std::popcount(word));
  }
  return count;
}

/// Calls `visit` with the place of each set bit, in order.
template <class Visit>
void for_each_place(const ChunkBits& bits, Visit visit) {
  for (std::size_t word = 0; word < kChunkWords; ++word) {
    for (std::uint64_t rest = bits[word]; rest != 0; rest &= rest - 1)
      visit(64 * word + static_cast<std::size_t>(std::countr_zero(rest)));
  }
}

}  // namespace

void ScanResults::reset(const Points& points, PreparedQuery& query, std::size_t k, double radius,
                        double epsilon) {
  points_ = &points;
  query_ = &query;
  in_range_ = points.space().in_range(query.norm);
  proves_ = true;
  k_ = k;
  radius_ = static_cast<float>(radius * (1 + 1e-6));
  shrink_ = std::min(1.0, (1 + 1e-6) / (1 + epsilon));
  measured_ = 0;
  kth_upper_.reset(k);
  seeds_.clear();
  kept_.clear();
  lower_bounds_.clear();
}

void ScanResults::keep(Neighbor neighbor, float lower, float upper) {
  kept_.push_back(neighbor);
  lower_bounds_.push_back(lower);
  kth_upper_.offer(upper);
}

void ScanResults::seed(std::span<const Neighbor> found) {
  // Only the nearest lower the reach. The scan will come to the others.
  std::vector<Neighbor> nearest(std::min(found.size(), k_));
  std::ranges::partial_sort_copy(found, nearest, std::less());
  consider(nearest);
  for (const Neighbor& neighbor : nearest) seeds_.push_back(neighbor.node);
  std::ranges::sort(seeds_);
}

void ScanResults::hide(std::span<const Node> nodes) {
  seeds_.insert(seeds_.end(), nodes.begin(), nodes.end());
  std::ranges::sort(seeds_);
}

void ScanResults::consider(std::span<const Neighbor> measured) {
  thread_local std::vector<Neighbor> open;
  open.clear();
  for (const Neighbor& one : measured) {
    const auto [lower, upper] = points_->bounds(*query_, one, true);
    if (lower > reach() || std::ranges::binary_search(seeds_, one.node)) continue;
    if (upper <= kWidestBounds * lower) {
      keep(one, lower, upper);
    } else if (proves_ || !(points_->bounds(*query_, one, false).lower > reach())) {
      open.push_back(one);
    }
  }
  points_->vectors().for_each(open, [&](std::size_t i, Node upcoming) {
    points_->vectors().prefetch_row(upcoming);
    const auto square =
        static_cast<float>(points_->vectors().squared_distance(*query_, open[i].node));
    const float length = std::sqrt(square);
    const float rounding = length * 1e-6F + 0x1p-60F;
    if (length - rounding <= reach())
      keep({square, open[i].node}, length - rounding, length + rounding);
  });
  refined_ += open.size();
}

void ScanResults::measure(std::span<const Node> nodes, float* squares) {
  measured_ += nodes.size();
  if (!in_range_) {  // Too far out for the codes: every node needs its exact distance.
    for (const Node node : nodes) keep({kInfinity, node}, 0, kInfinity);
    return;
  }
  const float most_slack = points_->measure(*query_, nodes, squares);
  // Under ip all squares are alike, so only the second of these rules many out.
  const float farthest = reach() + most_slack;
  const float limit = std::min(1.00001F * farthest * farthest,
                               points_->traits().most_overstated * reach() * reach()) +
                      0x1p-100F;
  std::array<Neighbor, kChunkNodes> near;
  std::size_t count = 0;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (!(squares[i] > limit)) near[count++] = {squares[i], nodes[i]};
  }
  consider(std::span(near).first(count));
}

void ScanResults::take(Node node, float lower, float width) {
  constexpr float kRootRounding = 1e-6F;
  const float least = std::sqrt(std::max(0.0F, lower)) * (1 - kRootRounding);
  if (least > reach() || std::ranges::binary_search(seeds_, node)) return;
  keep({std::max(0.0F, lower + width / 2), node}, least,
       std::sqrt(std::max(0.0F, lower + width)) * (1 + kRootRounding));
}

std::span<const Neighbor> ScanResults::shortlist() {
  std::size_t count = 0;
  for (std::size_t i = 0; i < kept_.size(); ++i) {
    if (lower_bounds_[i] > reach()) continue;
    lower_bounds_[count] = lower_bounds_[i];
    kept_[count++] = kept_[i];
  }
  kept_.resize(count);
  lower_bounds_.resize(count);
  return kept_;
}

/// The scan of one chunk of nodes after another, for several queries.
class SharedScan {
 public:
  SharedScan(const Graph& graph, const CostModel& costs, const Projection* projection,
             std::span<ScanResults> scans)
      : graph_(graph),
        costs_(costs),
        projection_(projection),
        scans_(scans),
        most_room_(std::min(kChunkNodes, costs.nodes_scanned_together(scans.size()))),
        open_(scans.size()) {
    for (ScanResults& scan : scans) {
      if (projection != nullptr && scan.in_range_)
        scan.projected_ = projection->prepare(scan.query_->point.data());
    }
  }

  /// Scans the eligible ones among the kChunkNodes nodes from `first`, now or by `finish`.
  void add(std::size_t first, const ChunkBits& eligible) {
    if (projection_ != nullptr) {  // Its tiles are of consecutive nodes.
      std::iota(chunk_.nodes.begin(), chunk_.nodes.end(), static_cast<Node>(first));
      chunk_.eligible = eligible;
      return finish();
    }
    // Under a selective filter, a few nodes at a time would fill neither a product's panels nor the
    // queue of reads. So they are gathered until a chunk is full.
    for_each_place(eligible, [&](std::size_t place) { add(static_cast<Node>(first + place)); });
  }

  /// Without a projection.
  void add(Node node) {
    chunk_.nodes[gathered_++] = node;
    if (gathered_ < room_) return;
    finish();
    room_ = std::min(2 * room_, most_room_);
  }

  /// Scans the nodes that wait.
  void finish() {
    for (std::size_t word = 0; 64 * word < gathered_; ++word)
      chunk_.eligible[word] =
          ~std::uint64_t{0} >> (64 - std::min<std::size_t>(gathered_ - 64 * word, 64));
    if (chunk_.eligible != ChunkBits{}) scan_chunk();
    chunk_.eligible = {};
    gathered_ = 0;
  }

 private:
  /// Nodes that are scanned together. A bit stands for the node in its place.
  struct Chunk {
    std::array<Node, kChunkNodes> nodes;
    ChunkBits eligible{};
  };

  void scan_chunk() {
    const std::size_t nodes = count_bits(chunk_.eligible);
    std::ranges::fill(open_, chunk_.eligible);
    std::size_t pairs = nodes * scans_.size();
    // Where an error is allowed, the way of scanning shapes the answer, so the batch has no say in
    // it.
    const bool leaves_error = projection_ != nullptr && scans_.front().shrink_ < 1;
    // Each test is tried now and then even if it did not pay, since the reaches fall.
    const bool retries = std::has_single_bit(++chunks_);
    const auto rule_out = [&](double& passing, auto apply) {
      apply();
      const std::size_t before = std::exchange(pairs, 0);
      for (const ChunkBits& open : open_) pairs += count_bits(open);
      passing += (static_cast<double>(pairs) / static_cast<double>(before + 1) - passing) /
                 (retries ? 1 : 8);
    };
    if (projection_ != nullptr &&
        (leaves_error || retries ||
         costs_.projection_pays_in_batch(scans_.size(), pass_projection_))) {
      rule_out(pass_projection_, [&] { test_projection(); });
    }
    if (costs_.prefers_product_bounds(nodes, scans_.size(), pairs, retries ? 0 : pass_bounds_)) {
      rule_out(pass_bounds_, [&] { test_sq6(); });
    }
    // Bytes under l2 have exact codes, which the ranking relies on.
    const bool is_dense = graph_.layout().vector_bytes > 0 && !leaves_error &&
                          costs_.prefers_dense_products(nodes, scans_.size(), pairs, kept_share());
    if (is_dense) measure_by_sq16();
    for (std::size_t i = 0; i < scans_.size(); ++i) {
      ScanResults& scan = scans_[i];
      if ((is_dense && scan.in_range_) || open_[i] == ChunkBits{}) continue;
      const std::size_t before = scan.kept_.size() + scan.refined_;
      const std::span<const Node> open = gathered_ > 0 && open_[i] == chunk_.eligible
                                             ? std::span(chunk_.nodes).first(gathered_)
                                             : list(open_[i]);
      scan.measure(open, squares_.data());
      measured_ += open.size();
      kept_ += scan.kept_.size() + scan.refined_ - before;
    }
  }

  /// The chunk's nodes that those bits stand for. `places_` gets the bit of each.
  std::span<Node> list(const ChunkBits& bits) {
    std::size_t count = 0;
    for_each_place(bits, [&](std::size_t place) {
      places_[count] = static_cast<std::uint16_t>(place);
      nodes_[count++] = chunk_.nodes[place];
    });
    return std::span(nodes_).first(count);
  }

  void test_projection() {
    const std::size_t first = chunk_.nodes.front();
    for (std::size_t i = 0; i < scans_.size(); ++i) {
      const ScanResults& scan = scans_[i];
      if (!scan.in_range_) continue;
      std::array<std::uint16_t, kChunkTiles> masks;
      projection_->test(scan.projected_, scan.reach() * scan.shrink_, first / kTileRows,
                        kChunkTiles, masks.data());
      const auto near = std::bit_cast<ChunkBits>(masks);
      for (std::size_t word = 0; word < kChunkWords; ++word) open_[i][word] &= near[word];
    }
  }

  /// Calls `visit(query, its bounds, positions)` for each query that is in range. The positions are
  /// those in `nodes_` of the eligible nodes that may be within its reach.
  template <class Visit>
  void for_each_bounded(Grain grain, Visit visit) {
    std::optional<ProductBounds>& bounds = bounds_[static_cast<std::size_t>(grain)];
    if (!bounds) {  // Only rotated points have errors that point every way.
      bounds.emplace(grain, graph_.vectors(), graph_.rotation(), query_points(), most_room_,
                     grain == Grain::sq16 || scans_.front().proves_);
    }
    bounds->set_nodes(list(chunk_.eligible));
    std::array<std::uint32_t, kChunkNodes> positions;
    for (std::size_t i = 0; i < scans_.size(); ++i) {
      if (!scans_[i].in_range_) continue;
      const std::span<const float> squares = bounds->of(i);
      const float limit = scans_[i].reach() * scans_[i].reach() * (1 + 0x1p-20F);
      const Selected near = kernels().select_between(squares.data(), squares.size(), -kInfinity,
                                                     limit, positions.data());
      visit(i, *bounds, std::span(positions).first(near.count));
    }
  }

  void test_sq6() {
    for_each_bounded(Grain::sq6, [&](std::size_t i, ProductBounds& /*bounds*/, auto positions) {
      ChunkBits near{};
      for (const std::uint32_t at : positions)
        near[places_[at] / 64] |= std::uint64_t{1} << places_[at] % 64;
      for (std::size_t word = 0; word < kChunkWords; ++word) open_[i][word] &= near[word];
    });
  }

  void measure_by_sq16() {
    for_each_bounded(Grain::sq16, [&](std::size_t i, ProductBounds& bounds, auto positions) {
      const std::span<const float> lower = bounds.of(i);
      for (const std::uint32_t at : positions)
        scans_[i].take(nodes_[at], lower[at], bounds.width(i, at));
      scans_[i].measured_ += count_bits(open_[i]);
    });
  }

  /// Null for a query that is out of range.
  [[nodiscard]] std::vector<const float*> query_points() const {
    std::vector<const float*> points;
    for (const ScanResults& scan : scans_)
      points.push_back(scan.in_range_ ? scan.query_->point.data() : nullptr);
    return points;
  }

  /// Of the nodes that have been measured by their codes.
  [[nodiscard]] double kept_share() const {
    return static_cast<double>(kept_) / static_cast<double>(measured_ + 1);
  }

  const Graph& graph_;
  const CostModel& costs_;
  const Projection* projection_;
  std::span<ScanResults> scans_;
  Chunk chunk_;
  std::size_t gathered_ = 0;
  /// For so many gathered nodes. It starts small, while the reaches are long and rule out little.
  std::size_t room_ = 16;
  std::size_t most_room_;
  std::vector<ChunkBits> open_;  ///< For each query, the chunk's nodes that are not ruled out.
  std::size_t chunks_ = 0;
  double pass_projection_ = 0;  ///< The share of pairs that each test has lately let through.
  double pass_bounds_ = 0;
  std::array<std::optional<ProductBounds>, 2> bounds_;  ///< For each Grain.
  std::size_t measured_ = 0;
  std::size_t kept_ = 0;
  std::array<Node, kChunkNodes> nodes_;
  std::array<std::uint16_t, kChunkNodes> places_;
  std::array<float, kChunkNodes> squares_;
};

bool run_scans(const Corpus& corpus, const Eligible& eligible, std::span<ScanResults> scans) {
  assert(!scans.empty());
  const Graph& graph = corpus.graph;
  if (!eligible.has_bits() && eligible.selection->unlisted() > 0)
    return run_scans(corpus, Eligible::of(*eligible.selection->worked_out(), graph.live()), scans);
  const CostModel costs(corpus, eligible);
  if (!eligible.has_bits()) {
    SharedScan shared(graph, costs, nullptr, scans);
    for (const Node node : eligible.selection->listed()) shared.add(node);
    shared.finish();
    return false;
  }
  const Projection* projection = costs.projection_pays() ? corpus.projection : nullptr;
  // Under a filter there may be no seeds. Neighbours lie together, so the reach then falls fastest
  // if the chunks come in scattered order.
  const std::size_t chunks = divide_up(graph.size(), kChunkNodes);
  std::size_t hop = eligible.nodes == &graph.live() ? 1 : chunks * 38 / 100 + 1;
  while (std::gcd(hop, chunks) > 1) ++hop;

  SharedScan shared(graph, costs, projection, scans);
  for (std::size_t i = 0; i < chunks; ++i) {
    const std::size_t first = i * hop % chunks * kChunkNodes;
    shared.add(first, chunk_bits(*eligible.nodes, first, graph.size()));
  }
  shared.finish();
  return projection != nullptr;
}

}  // namespace deltaemg
