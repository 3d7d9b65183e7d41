// Each pass sets every unfinished node u against all nodes v, a tile of them at a time. Matrix
// products bound the distances, and rule out the v that an edge of u surely occludes. The nearest
// of the rest then go through Algorithm 2's loop, in double precision. An edge is only ever
// occluded by a shorter one, so taking the candidates in portions gives Algorithm 2's very graph.
#include "build/certify.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "build/occlusion.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kTile = 256;
constexpr std::size_t kRowsAtOnce = 64;
/// How many candidates all nodes together may hold in a pass.
constexpr std::size_t kCandidateBudget = std::size_t{1} << 24;
/// An occlusion counts only if it holds by more than double precision can be off.
constexpr double kMargin = 1 + 1e-10;

/// A squared length, and the target.
using Reach = std::pair<double, Node>;

struct Source {
  Node node;
  std::vector<Reach> edges;
  std::size_t given = 0;          ///< So many of the edges were there before.
  Reach settled{-1, 0};           ///< Every target up to this is an edge, or occluded.
  std::vector<Reach> candidates;  ///< A heap of the nearest that may need an edge.
};

/// Upper bounds of the squared distances from many nodes to the nodes of one tile.
class TileBounds {
 public:
  explicit TileBounds(const Graph& graph)
      : vectors_(graph.vectors()),
        dim_(vectors_.space().padded_dim()),
        // A float sum of n products is off by at most n · 2^-24 of the two squared norms.
        rounding_(static_cast<float>(dim_ + 16) * 0x1.1p-24F),
        norms_(graph.size()),
        columns_(dim_ * kTile),
        upper_(graph.size() * kTile) {}

  void compute(std::span<const Node> rows, std::span<const Node> tile, const Job& job) {
    EmbeddedVector vector;
    for (std::size_t j = 0; j < tile.size(); ++j) {
      tile_norms_[j] = embed(tile[j], vector);
      for (std::size_t i = 0; i < dim_; ++i) columns_[i * kTile + j] = vector.point[i];
    }
    job.for_ranges(rows.size(), kRowsAtOnce, [&](std::size_t begin, std::size_t end) {
      compute_rows(rows.subspan(begin, end - begin));
    });
  }

  [[nodiscard]] const float* upper(Node row) const { return &upper_[row * kTile]; }
  [[nodiscard]] float lower(Node row, std::size_t j) const {
    return std::max(0.0F, upper(row)[j] - 2 * error(row, j));
  }

 private:
  [[nodiscard]] float error(Node row, std::size_t j) const {
    return rounding_ * (norms_[row] + tile_norms_[j]) + 0x1p-100F;
  }

  float embed(Node node, EmbeddedVector& vector) const {
    vectors_.embed(node, vector);
    return static_cast<float>(kernels().dot(vector.point.data(), vector.point.data(), dim_));
  }

  void compute_rows(std::span<const Node> rows) {
    thread_local EmbeddedVector vector;
    thread_local Buffer<float> scratch;
    scratch.reserve(kRowsAtOnce * (dim_ + kTile));
    float* points = scratch.data();
    float* products = points + kRowsAtOnce * dim_;
    for (std::size_t i = 0; i < rows.size(); ++i) {
      norms_[rows[i]] = embed(rows[i], vector);
      std::copy_n(vector.point.data(), dim_, points + i * dim_);
    }
    kernels().multiply(points, columns_.data(), rows.size(), dim_, kTile, products);
    for (const Node row : rows) {
      for (std::size_t j = 0; j < kTile; ++j) {
        upper_[row * kTile + j] = norms_[row] + tile_norms_[j] - 2 * products[j] + error(row, j);
      }
      products += kTile;
    }
  }

  const VectorStore& vectors_;
  std::size_t dim_;
  float rounding_;
  std::vector<float> norms_;
  std::array<float, kTile> tile_norms_{};
  Buffer<float> columns_;
  Buffer<float> upper_;
};

void collect(const Graph& graph, const TileBounds& bounds, std::span<const Node> tile, double delta,
             std::size_t most, Source& source) {
  std::vector<Reach>& heap = source.candidates;
  const auto farthest = [&] { return heap.size() < most ? double{kInfinity} : heap.front().first; };
  const float limit = static_cast<float>(farthest()) * 1.001F;
  std::array<float, kTile> lengths;
  std::array<std::int32_t, kTile> open;
  for (std::size_t j = 0; j < kTile; ++j) {
    const float lower = bounds.lower(source.node, j);
    lengths[j] = std::sqrt(lower) * (1 - 1e-6F);
    open[j] = lower <= limit ? 1 : 0;
  }
  const auto safe_delta = static_cast<float>(delta);
  for (const auto& [squared, x] : source.edges) {
    const float length = static_cast<float>(std::sqrt(squared)) * (1 + 1e-6F);
    const float* upper = bounds.upper(x);
    std::int32_t any_open = 0;
    for (std::size_t j = 0; j < kTile; ++j) {
      open[j] &= occludes(length, lengths[j], upper[j], safe_delta) ? 0 : 1;
      any_open |= open[j];
    }
    if (any_open == 0) return;
  }

  thread_local EmbeddedVector vector;
  vector.reserve(graph.space());
  vector.unread = source.node;
  for (std::size_t j = 0; j < tile.size(); ++j) {
    if (open[j] == 0 || tile[j] == source.node || bounds.lower(source.node, j) > farthest())
      continue;
    const Reach reach{graph.vectors().squared_distance(vector, tile[j]), tile[j]};
    if (reach <= source.settled || (heap.size() == most && heap.front() < reach)) continue;
    if (heap.size() == most) {
      std::pop_heap(heap.begin(), heap.end());
      heap.pop_back();
    }
    heap.push_back(reach);
    std::push_heap(heap.begin(), heap.end());
  }
}

/// SelectNeighbors of Algorithm 2, on the next candidates.
void select(const Graph& graph, double delta, Source& source) {
  std::sort(source.candidates.begin(), source.candidates.end());
  EmbeddedVector vector;
  for (const Reach& v : source.candidates) {
    graph.vectors().embed(v.second, vector);
    const double length = std::sqrt(v.first) / kMargin;
    const bool covered = std::ranges::any_of(source.edges, [&](const Reach& x) {
      return x.second == v.second ||
             (x.first < v.first &&
              occludes(std::sqrt(x.first), length,
                       graph.vectors().squared_distance(vector, x.second), delta));
    });
    if (!covered) source.edges.push_back(v);
    source.settled = v;
  }
}

std::vector<Source> find_edges(const Graph& graph, double delta, const Job& job) {
  const std::vector<Node> nodes = graph.adjacency().live_nodes();
  std::vector<Source> sources(nodes.size());
  job.for_each(nodes.size(), 64, [&](std::size_t i) {
    thread_local EmbeddedVector vector;
    graph.vectors().embed(nodes[i], vector);
    sources[i].node = nodes[i];
    for (const Node target : graph.adjacency().edges(nodes[i]).nodes) {
      sources[i].edges.emplace_back(graph.vectors().squared_distance(vector, target), target);
    }
    std::sort(sources[i].edges.begin(), sources[i].edges.end());
    sources[i].given = sources[i].edges.size();
  });

  TileBounds bounds(graph);
  std::vector<Source*> unfinished;
  for (Source& source : sources) unfinished.push_back(&source);
  for (std::size_t most = 128; !unfinished.empty(); most *= 4) {
    most = std::min(
        {most, nodes.size(), std::max<std::size_t>(kCandidateBudget / unfinished.size(), 64)});
    Bitmap needed(graph.size());
    for (const Source* source : unfinished) {
      needed.set(source->node);
      for (const Reach& edge : source->edges) needed.set(edge.second);
    }
    std::vector<Node> rows;
    needed.for_each(graph.size(), [&](Node node) { rows.push_back(node); });

    job.begin(stage::kCertifying, unfinished.size() * (1 + divide_up(nodes.size(), kTile)));
    for (std::size_t first = 0; first < nodes.size(); first += kTile) {
      const auto tile = std::span(nodes).subspan(first, std::min(kTile, nodes.size() - first));
      bounds.compute(rows, tile, job.uncounted());
      job.for_each(unfinished.size(), 64, [&](std::size_t i) {
        collect(graph, bounds, tile, delta, most, *unfinished[i]);
      });
    }
    job.for_each(unfinished.size(), 1,
                 [&](std::size_t i) { select(graph, delta, *unfinished[i]); });
    std::erase_if(unfinished, [&](Source* source) {
      return std::exchange(source->candidates, {}).size() < most;
    });
  }
  return sources;
}

Certificate to_certificate(const Graph& graph, const std::vector<Source>& sources, double delta) {
  Buffer<std::uint64_t> offsets(graph.size() + 1);
  for (const Source& source : sources)
    offsets[source.node + 1] = source.edges.size() - source.given;
  for (std::size_t node = 0; node < graph.size(); ++node) offsets[node + 1] += offsets[node];
  Buffer<Node> targets(offsets[graph.size()]);
  for (const Source& source : sources) {
    std::ranges::transform(std::span(source.edges).subspan(source.given),
                           targets.data() + offsets[source.node], &Reach::second);
  }
  return {delta, std::move(offsets), std::move(targets)};
}

}  // namespace

Certificate certify(const Graph& graph, double delta, const Job& job) {
  return to_certificate(graph, find_edges(graph, delta, job), delta);
}

void construct_exact(Graph& graph, double delta, const Job& job) {
  for (Node node = 0; node < graph.size(); ++node) {
    graph.apply(graph.plan_edges(node, {}));
    graph.set_live(node, true);
  }
  std::vector<Source> sources = find_edges(graph, delta, job);
  for (Source& source : sources) {
    source.given = std::min(source.edges.size(), graph.settings().degree);
    EdgeList list{{}, source.given};
    for (std::size_t i = 0; i < source.given; ++i) list.nodes.push_back(source.edges[i].second);
    graph.apply(graph.plan_edges(source.node, list));
  }
  graph.set_certificate(to_certificate(graph, sources, delta));
  graph.set_entries(choose_entries(graph, graph.adjacency().live_nodes()));
  job.begin(stage::kEncoding, graph.size());
  graph.encode_edges(job);
}

}  // namespace deltaemg
