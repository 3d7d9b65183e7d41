// The promise from the first query on, and for every sort of query, against brute force.
#include <gtest/gtest.h>

#include <cmath>
#include <functional>
#include <random>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

constexpr std::size_t kTopicDim = 64;

/// Rows of those topics in turn. Each topic is a flat cloud, far from all others.
Matrix topics(std::size_t first, std::size_t count, std::size_t rows, std::uint64_t seed) {
  constexpr std::size_t kRank = 14;
  static const Matrix centres = gaussian(64, kTopicDim, 101);
  static const Matrix axes = gaussian(64 * kRank, kTopicDim, 102);
  const Matrix along = gaussian(rows, kRank, seed);
  Matrix made = gaussian(rows, kTopicDim, seed + 1000).mapped(0.1);
  for (std::size_t i = 0; i < rows; ++i) {
    const std::size_t topic = first + i % count;
    float* row = made.row(i).data();
    for (std::size_t axis = 0; axis <= kRank; ++axis) {
      const float* added =
          (axis < kRank ? axes.row(topic * kRank + axis) : centres.row(topic)).data();
      const float weight = axis < kRank ? along.row(i)[axis] / 4 : 1;
      for (std::size_t at = 0; at < kTopicDim; ++at) row[at] += weight * added[at];
    }
  }
  return made;
}

class Streams : public testing::TestWithParam<Kind> {
 protected:
  static constexpr std::size_t kTopics = 12;
  static constexpr std::size_t kRows = 6000;

  static Matrix usual(std::size_t rows, std::uint64_t seed) {
    return topics(0, kTopics, rows, seed);
  }
  /// Off their topics' planes, as questions are among passages, but mostly within the edge.
  static Matrix unusual(std::size_t rows, std::uint64_t seed) {
    return around(usual(rows, seed), 0.55, rows, seed + 1);
  }
  static const std::string& saved() {
    static std::map<Kind, std::string> built;
    std::string& bytes = built[GetParam()];
    if (bytes.empty()) {
      Column column{"group"};
      for (const Id id : id_range(0, kRows)) column.integers.push_back(id % 2000);
      bytes =
          Index::build(usual(kRows, 1).view(), {.kind = GetParam()}, {.attributes = {&column, 1}})
              .serialize();
    }
    return bytes;
  }

  /// One query a call. The stats are their sums.
  static Result one_by_one(const Matrix& queries,
                           const std::function<Result(VectorsView)>& search) {
    Result all;
    for (std::size_t i = 0; i < queries.rows(); ++i) {
      const Result one = search(queries.view().slice(i, 1));
      all.k = one.k;
      all.ids.insert(all.ids.end(), one.ids.begin(), one.ids.end());
      all.distances.insert(all.distances.end(), one.distances.begin(), one.distances.end());
      all.stats.expanded += one.stats.expanded;
      all.stats.scanned += one.stats.scanned;
      all.stats.estimated_distances += one.stats.estimated_distances;
    }
    return all;
  }

  /// The recall of a sort that is one query in 50 of a stream of the usual ones.
  double recall_as_a_rare_sort(const Matrix& rare, std::size_t first_topic) {
    static_cast<void>(index_.search(topics(first_topic, kTopics - first_topic, 500, 7).view()));
    const Matrix others = topics(first_topic, kTopics - first_topic, 49 * rare.rows(), 8);
    std::size_t done = 0;
    std::uint64_t work = 0;
    const Result result = one_by_one(rare, [&](VectorsView query) {
      work += index_.search(others.view().slice(49 * done++, 49)).stats.estimated_distances;
      return index_.search(query);
    });
    EXPECT_LT(work, others.rows() * kRows / 2);  // The others did not get the deep search.
    return grade(model_, rare, result).recall;
  }

  const SmallIsLarge thresholds_;
  Index index_ = Index::deserialize(saved());
  Model model_{usual(kRows, 1), Metric::l2};
};

INSTANTIATE_TEST_SUITE_P(Compact, Streams, testing::Values(Kind::compact));
INSTANTIATE_TEST_SUITE_P(SLOW_OtherKinds, Streams, testing::Values(Kind::quantized, Kind::graph));

TEST_P(Streams, AFreshIndexKeepsEveryPromiseOnItsFirstQuery) {
  const Folder folder;
  index_.save(folder.path / "index");
  const Matrix queries = gaussian(60, kTopicDim, 2);
  EXPECT_LT(
      grade(model_, queries, index_.search(queries.view(), {.recall = 0.9, .audit = false})).recall,
      0.995);
  for (const LoadOptions& how : {LoadOptions{.mmap = true}, LoadOptions{.memory = 9'000'000}}) {
    const auto fresh = [&] { return Index::load(folder.path / "index", how); };
    const auto first = [&](const SearchOptions& options) {
      return one_by_one(queries, [&](VectorsView query) { return fresh().search(query, options); });
    };
    EXPECT_GE(grade(model_, queries, first({.recall = 0.9})).recall, 0.995);
    EXPECT_EQ(grade(model_, queries, first({.max_error = 0.01})).share_within(0.01), 1);
    EXPECT_EQ(first({.group_by = "group"}).ids,
              index_.search(queries.view(), {.exact = true, .group_by = "group"}).ids);
    for (std::size_t i = 0; i < 10; ++i) {
      const double radius = model_.nearest(queries.row(i), 20).back().first * (1 + 1e-6);
      EXPECT_EQ(fresh().within(queries.view().slice(i, 1), radius).ids.size(), 20U);
    }
  }
}

TEST_P(Streams, ARareSortAboutNewRowsIsServed) {
  const Matrix added = topics(kTopics, 9, 90, 2);
  model_.add(added, index_.add(added.view()));
  EXPECT_GE(recall_as_a_rare_sort(topics(kTopics, 9, 45, 3), 0), 0.97);
}

TEST_P(Streams, ARareSortAboutARemovedTopicIsServed) {
  const std::vector<Id> gone = id_range(0, kRows / kTopics, kTopics);
  index_.remove(gone);
  for (const Id id : gone) model_.vectors.erase(id);
  EXPECT_GE(recall_as_a_rare_sort(topics(0, 1, 45, 3), 1), 0.97);
}

TEST_P(Streams, SLOW_EveryStretchHoldsWhateverTheMixOfPromisesAndSorts) {
  std::vector<Model> kept;
  std::vector<Filter> filters;
  for (const Id first : {0, 500, 1000}) {
    filters.emplace_back(id_range(first, 4500));
    kept.push_back(model_.keeping(id_range(first, 4500)));
  }
  std::mt19937 random(1);
  for (std::uint64_t stretch = 0; stretch < 4; ++stretch) {
    const Matrix queries = (stretch == 1 || stretch == 2 ? unusual : usual)(500, 10 + 2 * stretch);
    double surplus = 0;
    std::uint64_t light = 0;
    for (std::size_t i = 0; i < queries.rows(); ++i) {
      const std::size_t filter = random() % 9;
      const SearchOptions options{.k = std::array{3, 10, 25}[random() % 3],
                                  .recall = std::array{0.9, 0.95, 0.99}[random() % 3],
                                  .allow = filter < 3 ? &filters[filter] : nullptr};
      const Matrix query = queries.slice(i, 1);
      const Result result = index_.search(query.view(), options);
      surplus += grade(filter < 3 ? kept[filter] : model_, query, result).recall - *options.recall;
      light += result.stats.scanned == 0 && result.stats.estimated_distances < kRows / 2 ? 1 : 0;
    }
    EXPECT_GE(surplus / 500, -0.005) << stretch;
    EXPECT_GT(light, 100U) << stretch;
  }
}

TEST_P(Streams, SLOW_MoreRecallNeverGivesLessThroughChanges) {
  std::mt19937 random(2);
  for (std::size_t round = 0; round < 4; ++round) {
    const std::size_t topic = round % 2 == 0 ? kTopics + 9 * round : random() % kTopics;
    if (round % 2 == 0) {
      const Matrix added = topics(topic, 9, 90 + random() % 100, random());
      model_.add(added, index_.add(added.view()));
    } else {
      const std::vector<Id> gone = id_range(static_cast<Id>(topic), kRows / kTopics, kTopics);
      index_.remove(gone);
      for (const Id id : gone) model_.vectors.erase(id);
    }
    const std::string bytes = index_.serialize();
    const Matrix before = usual(300, random());
    for (const Matrix& queries : {topics(topic, 1, 60, random()), unusual(60, random())}) {
      double best = 0;
      for (const double recall : {0.8, 0.95, 0.99}) {
        const Index index = Index::deserialize(bytes);
        static_cast<void>(index.search(before.view(), {.recall = recall}));
        const double got =
            grade(model_, queries, index.search(queries.view(), {.recall = recall})).recall;
        // Two standard errors of so few queries.
        EXPECT_GE(got, std::max(best, recall) - std::sqrt((1 - recall) / 60))
            << round << ' ' << recall;
        best = std::max(best, std::min(got, 0.99));
      }
    }
  }
}

TEST_P(Streams, AQueryThatComesAgainVouchesForItselfAlone) {
  const Matrix queries = usual(2, 2);
  const auto work = [&](std::size_t row) {
    const Result result = index_.search(queries.view().slice(row, 1));
    EXPECT_EQ(grade(model_, queries.slice(row, 1), result).recall, 1);
    return result.stats.estimated_distances;
  };
  EXPECT_EQ(work(0), kRows);
  for (int i = 0; i < 100; ++i) ASSERT_LT(work(0), kRows);
  EXPECT_EQ(index_.audit().checked, 1U);
  work(1);
  EXPECT_EQ(index_.audit().checked, 2U);
}

TEST_P(Streams, AHotQueryThatIsServedBadlyGetsTheDeepSearch) {
  const Matrix queries = usual(200, 2);
  const SearchOptions options{.recall = 0.8};
  static_cast<void>(index_.search(queries.view(), options));
  const auto recall_of = [&](const Matrix& some) {
    return grade(model_, some, index_.search(some.view(), options)).recall;
  };
  std::size_t row = 0;
  while (recall_of(queries.slice(row, 1)) > 0.7) ASSERT_LT(++row, queries.rows());
  Matrix repeated{kTopicDim};
  for (int i = 0; i < 20; ++i) repeated.append(queries.row(row));
  EXPECT_NEAR(recall_of(repeated), 1, 1e-9);
  EXPECT_EQ(recall_of(queries.slice(row, 1)), 1);
}

TEST_P(Streams, AWeakPromiseIsNotTakenForDrift) {
  static_cast<void>(index_.search(usual(1000, 2).view(), {.recall = 0.5}));
  const std::uint64_t checked = index_.audit().checked;
  static_cast<void>(index_.search(usual(3000, 3).view(), {.recall = 0.5}));
  EXPECT_LT(index_.audit().checked - checked, 100U);
}

}  // namespace
}  // namespace deltaemg::test
