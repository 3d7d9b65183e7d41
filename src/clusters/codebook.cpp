#include "clusters/codebook.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/mutex.hpp"
#include "base/random.hpp"
#include "clusters/k_means.hpp"

namespace deltaemg {
namespace {

/// Each query takes its distance to every anchor, and each anchor takes memory.
constexpr std::size_t kRowsPerAnchor = 256;
constexpr std::size_t kSampledPerAnchor = 10;

/// So many rows are tried as queries. The bits are enough if a typical one's kLastRead-th neighbour
/// is beyond the likely error of its tenth.
constexpr std::size_t kTried = kPadding;
constexpr std::size_t kWanted = 10;
constexpr std::size_t kLastRead = 20;
/// With one bit, the walk itself would lose its way. Beyond three, the kind would no longer take a
/// fifth of the floats' memory, so it takes more only where reads would otherwise be very many.
constexpr std::size_t kFewestBits = 2;
constexpr std::size_t kUsualMostBits = 3;
constexpr std::size_t kLastReadAtWorst = 160;

using Nearest = std::vector<std::vector<float>>;

void keep_nearest(std::vector<float>& squares) {
  if (squares.size() <= kLastReadAtWorst + 1) return;
  std::ranges::nth_element(squares, squares.begin() + kLastReadAtWorst);
  squares.resize(kLastReadAtWorst + 1);
}

/// The squared distances from each of the first kTried of the sample to its nearest rows, sorted.
Nearest nearest_rows(const VectorStore& sample, const RowSource& rows, const Job& job) {
  const Space& space = sample.space();
  const std::size_t dim = space.padded_dim();
  Buffer<float> columns(dim * kTried);
  std::vector<float> norms(kTried);
  EmbeddedVector query;
  for (Node i = 0; i < kTried; ++i) {
    sample.embed(i, query);
    const float* given = query.given.data();
    space.embed(given, space.place_query(std::sqrt(kernels().dot(given, given, space.dim))),
                query.point.data());
    for (std::size_t j = 0; j < dim; ++j) columns[j * kTried + i] = query.point[j];
    norms[i] = static_cast<float>(kernels().dot(query.point.data(), query.point.data(), dim));
  }
  Nearest nearest(kTried);
  Mutex mutex;
  job.for_ranges(rows.rows, 4096, [&](std::size_t begin, std::size_t end) {
    Nearest part(kTried);
    EmbeddedVector row;
    row.reserve(space);
    std::vector<float> products(kTried);
    rows.read_each(begin, end, row.given.data(), [&](std::size_t /*number*/) {
      sample.embed_given(row);
      const float* point = row.point.data();
      const auto norm = static_cast<float>(kernels().dot(point, point, dim));
      kernels().multiply(point, columns.data(), 1, dim, kTried, products.data());
      for (std::size_t i = 0; i < kTried; ++i)
        part[i].push_back(std::max(0.0F, norms[i] + norm - 2 * products[i]));
    });
    std::ranges::for_each(part, keep_nearest);
    const MutexLock guard(mutex);
    for (std::size_t i = 0; i < kTried; ++i) {
      nearest[i].insert(nearest[i].end(), part[i].begin(), part[i].end());
      keep_nearest(nearest[i]);
    }
  });
  std::ranges::for_each(nearest, std::ranges::sort);
  return nearest;
}

/// `to_anchors` are the distances of rows that did not shape the anchors.
std::size_t choose_bits(const Nearest& nearest, std::span<const float> to_anchors,
                        std::size_t dim) {
  const auto fewest_for = [&](std::size_t last_read) {
    std::vector<double> gaps;
    for (std::size_t i = 0; i < kTried; ++i) {
      gaps.push_back((std::sqrt(nearest[i][last_read]) - std::sqrt(nearest[i][kWanted])) /
                     (to_anchors[i] + 0x1p-60));
    }
    std::ranges::sort(gaps);
    const double allowed = gaps[kTried / 2] * std::sqrt(dim) / CompactCodes::kLikely;
    std::size_t bits = kFewestBits;
    while (bits < Codebook::kMostBits && Codebook::relative_error(bits) > allowed) ++bits;
    return bits;
  };
  return std::max(std::min(fewest_for(kLastRead), kUsualMostBits), fewest_for(kLastReadAtWorst));
}

}  // namespace

Codebook fit_codebook(const Space& space, const RowSource& rows, std::size_t bits,
                      std::uint64_t seed, const Job& job) {
  const Space anchor_space = Codebook::anchor_space(space);
  const std::size_t count =
      std::min(round_up(rows.rows / kRowsPerAnchor, Centroids::kPanel), Codebook::kMostAnchors);
  Codebook book{bits, {Sq8Codes::row_bytes(anchor_space), std::max<std::size_t>(count, 1)}};
  if (count == 0) {  // So few rows take little memory, and the centre is their one anchor.
    if (bits == 0) book.bits = Codebook::kMostBits;
    return book;
  }
  const std::vector<Node> chosen =
      Random(seed, Stream::clusters)
          .sample(first_nodes(rows.rows), kTried + kSampledPerAnchor * count);
  const VectorStore sample = VectorStore::of(space, rows.select(chosen));
  const std::vector<Node> all = first_nodes(chosen.size());
  const Centroids centroids =
      KMeans::train(sample, {all.begin() + kTried, all.end()}, count, all.size(), job);

  Sq8Codes anchors(anchor_space, book.anchors.field(0));
  const Rotation rotation(space.padded_dim(), seed);
  const Buffer<float> tried = sample.embed_all(std::span(all).first(kTried));
  std::vector<float> to_anchors(kTried, kInfinity);
  PreparedQuery anchor;
  anchor.reserve(anchor_space);
  for (Node i = 0; i < count; ++i) {
    centroids.read(i, anchor.given.data());
    rotation.apply(anchor.given.data(), anchor.point.data());
    anchors.encode(i, anchor);
    for (std::size_t j = 0; j < kTried; ++j) {
      const double squared = kernels().squared_distance(&tried[j * centroids.dim()], 1,
                                                        anchor.given.data(), 1, centroids.dim());
      to_anchors[j] = std::min(to_anchors[j], static_cast<float>(std::sqrt(squared)));
    }
  }
  if (bits == 0)
    book.bits = choose_bits(nearest_rows(sample, rows, job), to_anchors, space.rotated_dim());
  return book;
}

}  // namespace deltaemg
