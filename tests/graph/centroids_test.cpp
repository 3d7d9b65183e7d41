// k-means, and the integer products that rank its centroids, against double precision.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "clusters/coded_centroids.hpp"
#include "clusters/k_means.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

VectorStore stored_as_given(const Matrix& rows) {
  const RowSource source = RowSource::of(rows.view());
  return VectorStore::of(Space::fit(Metric::l2, survey(source, Metric::l2, "row", Job(1)), source),
                         source);
}

std::vector<double> true_squares(const Centroids& centroids, std::span<const float> point) {
  std::vector<double> squares;
  std::vector<float> centroid(centroids.dim());
  for (std::size_t i = 0; i < centroids.count(); ++i) {
    centroids.read(i, centroid.data());
    squares.push_back(std::pow(distance(point, centroid, Metric::l2), 2));
  }
  return squares;
}

TEST(KMeans, NewBatchesFitUnseenRowsBetterThanOneBatchAgain) {
  constexpr std::size_t kBatchRows = 256;
  const VectorStore vectors = stored_as_given(gaussian(2000, 32, 1));
  const auto loss_after = [&](std::size_t sampled) {
    const Centroids centroids =
        KMeans::train(vectors, first_nodes(sampled), 32, kBatchRows, Job(2));
    double sum = 0;
    for (Node unseen = 1600; unseen < 2000; ++unseen)
      sum += std::ranges::min(true_squares(centroids, vectors.embed_all({&unseen, 1}).span()));
    return sum;
  };
  EXPECT_LT(loss_after(KMeans::kBatchRounds * kBatchRows), 0.97 * loss_after(kBatchRows));
}

TEST(CodedCentroids, CoarseCodesServeAllButThePointsOfASpeck) {
  constexpr std::size_t kRows = 2600;
  constexpr std::size_t kCount = 512;
  const Matrix specks = around(gaussian(2, 256, 2), 0.05, kRows, 3);
  // One row in so many lies in a speck. Where those are many, all rows get the fine codes at once.
  for (const auto& [every, fine] : {std::pair{9U, 4U}, std::pair{2U, 36U}}) {
    Matrix rows = gaussian(kRows, 256, 1);
    for (std::size_t row = 0; row < kRows; row += every)
      std::ranges::copy(specks.row(row), rows.row(row).begin());
    const VectorStore vectors = stored_as_given(rows);
    const Centroids centroids =
        KMeans(first_nodes(kCount), kCount, kCount).start(vectors, {}, Job(1));
    const std::vector<Node> all = first_nodes(kRows);
    const std::span<const Node> nodes = std::span(all).subspan(kCount);
    const Buffer<float> points = vectors.embed_all(nodes.first(36));
    std::vector<float> squares(36 * kCount);
    const CodedCentroids coded(centroids, vectors, {}, nodes, Job(2));
    EXPECT_EQ(coded.distances(points.span(), squares.data()), fine);

    double worst = 0;
    for (std::size_t row = 0; row < 36; ++row) {
      const auto truth =
          true_squares(centroids, points.span().subspan(row * centroids.dim(), centroids.dim()));
      for (std::size_t i = 0; i < kCount; ++i)
        worst = std::max(worst, std::abs(squares[row * kCount + i] / truth[i] - 1));
    }
    EXPECT_LT(worst, 0.03);
  }
}

}  // namespace
}  // namespace deltaemg::test
