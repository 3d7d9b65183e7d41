#include "clusters/pieces.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "base/random.hpp"
#include "clusters/centroids.hpp"

namespace deltaemg {
namespace {

/// Pieces are unions of small clusters, since k-means alone gives very unequal sizes.
constexpr std::size_t kClustersPerPiece = 16;
constexpr std::size_t kFewestClusters = 64;
constexpr std::size_t kMostClustersInAll = 1024;
constexpr std::size_t kRowsPerSampledCluster = 12;
/// A row is a guest in the piece of the first of so many nearest clusters that has room and is not
/// its own. A row with no such cluster lies deep inside its piece.
constexpr std::size_t kChoices = 6;
/// A piece's own rows take this share of it, which leaves a little more for guests.
constexpr double kHomeShare = 0.45;

using Choices = std::array<std::uint16_t, kChoices>;

/// Orders clusters so that each run of a piece's size lies close together.
class Bisection {
 public:
  Bisection(const Centroids& centroids, std::span<const std::size_t> sizes, std::size_t home_size)
      : centroids_(centroids), sizes_(sizes), home_size_(home_size), along_(sizes.size()) {}

  /// `before` rows come before those of these clusters.
  void order(std::span<Node> clusters, std::size_t before) {  // NOLINT(misc-no-recursion)
    if (clusters.size() < 3) return;
    // Two-means, with the cut at the border of a piece, if they span one.
    std::size_t total = 0;
    for (const Node cluster : clusters) total += sizes_[cluster];
    const std::size_t border = (before + (total + home_size_) / 2) / home_size_ * home_size_;
    const std::size_t wanted = total > 3 * home_size_ / 2 ? border - before : total / 2;
    std::size_t cut = 1;
    std::size_t left = 0;
    for (int round = 0; round < 6; ++round) {
      sort_along(mean_of(clusters.first(cut)), mean_of(clusters.subspan(cut)), clusters);
      left = sizes_[clusters[0]];
      for (cut = 1; cut + 1 < clusters.size() && left + sizes_[clusters[cut]] / 2 < wanted;)
        left += sizes_[clusters[cut++]];
    }
    order(clusters.first(cut), before);
    order(clusters.subspan(cut), before + left);
  }

 private:
  [[nodiscard]] std::vector<float> mean_of(std::span<const Node> clusters) const {
    std::vector<float> mean(centroids_.dim());
    std::vector<float> point(mean.size());
    for (const Node cluster : clusters) {
      centroids_.read(cluster, point.data());
      for (std::size_t i = 0; i < mean.size(); ++i)
        mean[i] += point[i] / static_cast<float>(clusters.size());
    }
    return mean;
  }

  void sort_along(const std::vector<float>& from, const std::vector<float>& to,
                  std::span<Node> clusters) {
    std::vector<float> point(from.size());
    for (const Node cluster : clusters) {
      centroids_.read(cluster, point.data());
      along_[cluster] = kernels().dot(point.data(), to.data(), point.size()) -
                        kernels().dot(point.data(), from.data(), point.size());
    }
    std::ranges::stable_sort(clusters, {}, [&](Node cluster) { return along_[cluster]; });
  }

  const Centroids& centroids_;
  std::span<const std::size_t> sizes_;
  std::size_t home_size_;
  std::vector<double> along_;
};

Centroids train_on_sample(const Space& space, const RowSource& rows, std::size_t count,
                          std::uint64_t seed, const Job& job) {
  const std::vector<Node> chosen =
      Random(seed, Stream::clusters).sample(first_nodes(rows.rows), kRowsPerSampledCluster * count);
  return Centroids::train(VectorStore::of(space, rows.select(chosen)), {},
                          first_nodes(chosen.size()), count, job);
}

std::vector<Choices> nearest_clusters(const Space& space, const RowSource& rows,
                                      const Centroids& centroids, const Job& job) {
  std::vector<Choices> choices(rows.rows);
  job.for_ranges(rows.rows, 256, [&](std::size_t begin, std::size_t end) {
    std::vector<Node> some(end - begin);
    std::iota(some.begin(), some.end(), static_cast<Node>(begin));
    centroids.rank(
        VectorStore::of(space, rows.select(some)), {}, first_nodes(some.size()), Job(1),
        [&](std::size_t i, std::span<float> squares) {
          std::ranges::transform(
              nearest_of(squares, kChoices), choices[begin + i].begin(),
              [](const Neighbor& cluster) { return static_cast<std::uint16_t>(cluster.node); });
        });
  });
  return choices;
}

}  // namespace

Pieces Pieces::cut(const Space& space, const RowSource& rows, std::size_t most, std::uint64_t seed,
                   const Job& job) {
  Pieces pieces{{}, std::max<std::size_t>(rows.rows, 1), std::vector<Node>(rows.rows, kNoNode)};
  if (rows.rows <= std::max(most, kFewestClusters)) {
    pieces.order = first_nodes(rows.rows);
    return pieces;
  }
  const std::size_t count =
      divide_up(rows.rows, static_cast<std::size_t>(kHomeShare * static_cast<double>(most)));
  pieces.home_size = divide_up(rows.rows, count);
  // The sample takes no more memory than a piece does.
  const std::size_t clusters = std::max(
      std::min({count * kClustersPerPiece, kMostClustersInAll, most / kRowsPerSampledCluster}) /
          Centroids::kPanel * Centroids::kPanel,
      kFewestClusters);
  const Centroids centroids = train_on_sample(space, rows, clusters, seed, job.part(stage::kSetup));
  const std::vector<Choices> choices =
      nearest_clusters(space, rows, centroids, job.part(stage::kAfterSetup));

  std::vector<std::size_t> sizes(clusters);
  for (const Choices& own : choices) ++sizes[own[0]];
  std::vector<Node> ordered = first_nodes(clusters);
  Bisection(centroids, sizes, pieces.home_size).order(ordered, 0);
  std::vector<std::size_t> next(clusters);
  std::vector<Node> piece_of(clusters);
  for (std::size_t start = 0; const Node cluster : ordered) {
    next[cluster] = start;
    piece_of[cluster] =
        static_cast<Node>(std::min(start + sizes[cluster] / 2, rows.rows - 1) / pieces.home_size);
    start += sizes[cluster];
  }
  pieces.order.resize(rows.rows);
  for (Node row = 0; row < rows.rows; ++row) pieces.order[next[choices[row][0]]++] = row;

  // Nearer choices are served first, and the rows in their own order, which favours no piece.
  std::vector<std::size_t> room(pieces.count(), most - pieces.home_size);
  const std::vector<Node> positions = invert(pieces.order, rows.rows);
  for (std::size_t rank = 0; rank < kChoices; ++rank) {
    for (Node row = 0; row < rows.rows; ++row) {
      const Node piece = piece_of[choices[row][rank]];
      Node& host = pieces.guest_in[positions[row]];
      if (host != kNoNode || piece == positions[row] / pieces.home_size || room[piece] == 0)
        continue;
      host = piece;
      --room[piece];
    }
  }
  return pieces;
}

std::vector<Node> Pieces::members(std::size_t piece) const {
  std::vector<Node> found;
  for (std::size_t at = 0, first = piece * home_size; at < order.size(); ++at) {
    if (at - first < home_size || guest_in[at] == piece) found.push_back(static_cast<Node>(at));
  }
  return found;
}

}  // namespace deltaemg
