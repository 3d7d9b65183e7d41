#include "jobs/product.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <numeric>
#include <optional>

#include "jobs/input.hpp"
#include "search/product_bounds.hpp"

namespace deltaemg::jobs {
namespace {

/// The rows whose codes stay in the cache while all queries pass.
constexpr std::size_t kChunkRows = 256;
/// More queries gain little on the coding of the rows.
constexpr std::size_t kMostQueries = 4096;
constexpr std::size_t kFewestQueries = 64;
/// SQ6 halves the product, but each row must be rotated for it.
constexpr std::size_t kFewestForSq6 = 256;
/// Its bounds are too loose where, over so many chunks, they leave one distance in the second
/// number to take. The first chunks do not count, since the reaches are still long.
constexpr std::size_t kJudgedChunks = 16;
constexpr std::size_t kProductsPerDistance = 64;

bool is_nearer(const Hit& a, const Hit& b) {
  return a.distance < b.distance || (a.distance == b.distance && a.id < b.id);
}

}  // namespace

Space product_space(Metric metric, const RowSource& rows, const Survey& of_rows,
                    const Survey& of_queries) {
  // Under ip, a query is scaled to the rows.
  const double longest =
      std::max(of_rows.max_norm, traits_of(metric).by_product ? 0 : of_queries.max_norm);
  return Space::fit(metric, {false, false, false, false, longest}, rows);
}

/// What one thread works with.
struct Product::Worker {
  explicit Worker(const Space& space)
      : chunk(space, ChunkedArray(VectorStore::row_bytes(space), kChunkRows)) {
    query.reserve(space);
  }

  VectorStore chunk;
  std::optional<ProductBounds> bounds;
  Grain grain = Grain::sq16;
  EmbeddedVector query;
  std::size_t query_held = kUnlimited;
  std::size_t chunks = 0;
  std::size_t distances = 0;
};

double Product::Candidates::distance(std::size_t i) {
  EmbeddedVector& query = worker_.query;
  if (std::exchange(worker_.query_held, query_) != query_) {
    const Space& space = product_.space_;
    std::copy_n(&product_.given_[query_ * space.dim], space.dim, query.given.data());
    query.norm = product_.norms_[query_];
    query.placement = space.place_query(query.norm);
  }
  ++worker_.distances;
  return worker_.chunk.metric_distance(query, places_[i], places_[i]);
}

std::size_t Product::queries_at_once(const Space& space, std::size_t kept_bytes, const Job& job) {
  // As given, and on each thread as a point and as a code.
  const std::size_t each = (4 + 7 * job.threads()) * space.rotated_dim() + 128 + kept_bytes;
  return std::clamp(job.memory() / 2 / each, kFewestQueries, kMostQueries);
}

Product::Product(const Space& space, const RowSource& queries)
    : space_(space),
      rotation_(space.padded_dim(), 0),
      given_(queries.rows * space.dim),
      norms_(queries.rows),
      limits_(queries.rows),
      visiting_(queries.rows) {
  std::vector<float> values(space.dim);
  queries.read_each(0, queries.rows, values.data(), [&](std::size_t query) {
    std::ranges::copy(values, &given_[query * space.dim]);
    norms_[query] = std::sqrt(kernels().dot(values.data(), values.data(), space.dim));
  });
}

float Product::limit(std::size_t query, double distance) const {
  if (distance == kInfinity) return kInfinity;
  const double reach = Wanted{.radius = distance}.reach(space_, norms_[query]);
  return static_cast<float>(std::min(reach * reach * (1 + 0x1p-20) + 0x1p-100, 0x1p127));
}

void Product::multiply(Worker& worker, const RowSource& rows, std::size_t first,
                       const Visit& visit) {
  const std::size_t queries = norms_.size();
  if (!worker.bounds) {
    const std::size_t dim = space_.padded_dim();
    Buffer<float> points(queries * dim);
    std::vector<const float*> starts;
    for (std::size_t query = 0; query < queries; ++query) {
      space_.embed(&given_[query * space_.dim], space_.place_query(norms_[query]),
                   &points[query * dim]);
      starts.push_back(&points[query * dim]);
    }
    worker.bounds.emplace(worker.grain, worker.chunk, rotation_, starts, kChunkRows, true);
  }

  const std::size_t count = std::min(kChunkRows, rows.rows - first);
  std::array<std::uint32_t, kChunkRows> places;
  std::iota(places.begin(), places.end(), 0);
  float* values = worker.query.scratch.data();
  rows.read_each(first, first + count, values, [&](std::size_t row) {
    worker.chunk.write(static_cast<Node>(row - first), values);
  });
  worker.bounds->set_nodes(std::span(places).first(count));
  for (std::size_t query = 0; query < queries; ++query) {
    const std::span<const float> lower = worker.bounds->of(query);
    const Selected near =
        kernels().select_between(lower.data(), lower.size(), -kInfinity,
                                 limits_[query].load(std::memory_order_relaxed), places.data());
    if (near.count == 0) continue;
    Candidates candidates(*this, worker, query, first, lower, std::span(places).first(near.count));
    const MutexLock guard(visiting_[query]);
    visit(query, candidates);
  }

  if (worker.grain != Grain::sq6 || ++worker.chunks % kJudgedChunks != 0) return;
  if (std::exchange(worker.distances, 0) * kProductsPerDistance >
          kJudgedChunks * kChunkRows * queries &&
      worker.chunks > kJudgedChunks) {
    worker.grain = Grain::sq16;
    worker.bounds.reset();
  }
}

void Product::run(const RowSource& rows, double radius, const Visit& visit, const Job& job) {
  if (norms_.empty()) return;
  for (std::size_t query = 0; query < norms_.size(); ++query) limits_[query] = limit(query, radius);
  // In a sorted table, the reaches fall fastest if the chunks come in scattered order.
  const std::size_t chunks = divide_up(rows.rows, kChunkRows);
  std::size_t hop = chunks * 38 / 100 + 1;
  while (std::gcd(hop, chunks) > 1) ++hop;

  Mutex mutex;
  std::vector<std::unique_ptr<Worker>> idle;
  const auto hire = [&] {
    const MutexLock guard(mutex);
    if (idle.empty()) {
      idle.push_back(std::make_unique<Worker>(space_));
      if (norms_.size() >= kFewestForSq6 && space_.padded_dim() > 2 * kPadding)
        idle.back()->grain = Grain::sq6;
    }
    std::unique_ptr<Worker> worker = std::move(idle.back());
    idle.pop_back();
    return worker;
  };
  job.for_ranges(chunks * kChunkRows, kChunkRows, [&](std::size_t begin, std::size_t /*end*/) {
    std::unique_ptr<Worker> worker = hire();
    multiply(*worker, rows, begin / kChunkRows * hop % chunks * kChunkRows, visit);
    const MutexLock guard(mutex);
    idle.push_back(std::move(worker));
  });
}

void in_passes(std::size_t queries, std::size_t at_once, std::size_t rows, const Job& job,
               const std::function<void(std::size_t, std::size_t, const Job&)>& work) {
  if (queries == 0) return;
  const std::size_t even = divide_up(queries, divide_up(queries, at_once));
  for (std::size_t first = 0; first < queries; first += even) {
    const std::size_t count = std::min(even, queries - first);
    const ProgressCallback counting = job.counting(count);
    Reporter reporter(counting);
    const Job part =
        Job(static_cast<std::int64_t>(job.threads()), &reporter).within(job.memory(), kUnlimited);
    part.begin(stage::kSearching, rows);
    work(first, count, part);
    part.finish();
  }
}

void exact_nearest(const Space& space, const RowSource& queries, const RowSource& rows,
                   std::size_t k,
                   const std::function<void(std::size_t, std::span<const Hit>)>& take,
                   const Job& job) {
  k = std::min(k, rows.rows);
  const auto pass = [&](std::size_t first, std::size_t count, const Job& part) {
    std::vector<std::vector<Hit>> heaps(count);
    const auto visit = [&](std::size_t query, Product::Candidates& near) {
      // The most promising go first, since each shortens the reach for the rest.
      std::array<Neighbor, kChunkRows> room;
      const std::span order = std::span(room).first(near.size());
      for (Node i = 0; i < order.size(); ++i) order[i] = {near.bound(i), i};
      std::sort(order.begin(), order.end());
      std::vector<Hit>& heap = heaps[query];
      heap.reserve(k + 1);
      for (const auto [bound, i] : order) {
        if (heap.size() == k && bound >= near.limit(heap.front().distance)) break;
        heap.push_back({near.distance(i), static_cast<Id>(near.row(i))});
        std::ranges::push_heap(heap, is_nearer);
        if (heap.size() <= k) continue;
        std::ranges::pop_heap(heap, is_nearer);
        heap.pop_back();
      }
      if (heap.size() == k) near.shorten_reach(heap.front().distance);
    };
    Product(space, slice_of(queries, first, count)).run(rows, kInfinity, visit, part);
    part.silent().for_each(count, 256, [&](std::size_t query) {
      std::ranges::sort_heap(heaps[query], is_nearer);
      take(first + query, heaps[query]);
    });
  };
  in_passes(queries.rows, Product::queries_at_once(space, (k + 1) * sizeof(Hit), job), rows.rows,
            job, pass);
}

}  // namespace deltaemg::jobs
