#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <random>
#include <tuple>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

/// Applies random steps to an index and to a plain map, and compares them after each.
class ModelRun {
 public:
  ModelRun(Kind kind, Metric metric, int seed)
      : random_(seed),
        index_(kDim,
               {.metric = metric, .kind = kind, .degree = kind == Kind::graph ? 2 + seed * 5 : 32}),
        model_({kDim}, metric) {}

  void step() {
    const std::size_t choice = below(20);
    if (choice < 10) {
      add();
    } else if (choice < 16) {
      remove();
    } else if (choice == 16) {
      index_.compact();
      EXPECT_EQ(index_.info().unused_nodes, 0U);
    } else if (choice == 17) {
      index_.certify(0.1);
    } else {
      index_.save(folder_.path / "index");
      index_ = Index::load(folder_.path / "index", {.mmap = choice == 18});
    }
  }

  void compare() {
    std::vector<Id> ids;
    std::vector<float> values;
    std::vector<std::string> labels;
    for (const auto& [id, vector] : model_.vectors) {
      ids.push_back(id);
      values.insert(values.end(), vector.begin(), vector.end());
      labels.push_back(labels_[id]);
    }
    ASSERT_EQ(index_.size(), ids.size());
    ASSERT_EQ(index_.ids(), ids);
    ASSERT_EQ(index_.get(ids), values);
    ASSERT_EQ(index_.labels(ids), labels);
    ASSERT_EQ(graph_fault(index_), "");

    const Matrix queries = gaussian(3, kDim, random_());
    ASSERT_EQ(grade(model_, queries, index_.search(queries.view(), {.alpha = 1.1})).fault, "");
    ASSERT_NEAR(grade(model_, queries, index_.search(queries.view(), {.exact = true})).recall, 1,
                1e-9);
    ASSERT_NEAR(
        grade(model_.keeping(even_), queries, index_.search(queries.view(), {.allow = &filter_}))
            .recall,
        1, 1e-9);
  }

 private:
  static constexpr std::size_t kDim = 6;
  static constexpr std::size_t kIds = 300;

  std::size_t below(std::size_t limit) { return random_() % limit; }

  std::vector<Id> some_ids() {
    std::vector<Id> ids = id_range(0, kIds);
    std::ranges::shuffle(ids, random_);
    ids.resize(1 + below(below(8) == 0 ? kIds : 20));
    return ids;
  }

  void add() {
    const std::vector<Id> ids = some_ids();
    Matrix rows = gaussian(ids.size(), kDim, random_());
    const std::size_t style = below(8);
    if (style < 5)
      rows = rows.mapped(style < 3 ? 0.3 : 8, style < 3 ? 3 : 50).rounded();  // Copies, bytes.
    if (style == 5) rows = rows.mapped(1e20);
    std::vector<std::string> labels;
    for (std::size_t i = 0; i < ids.size() && style % 2 == 0; ++i) {
      labels.push_back(labels_[ids[i]] = std::string(below(3), 'a'));
    }
    ASSERT_EQ(index_.add(rows.view(), {ids, labels}), ids);
    model_.add(rows, ids);
  }

  void remove() {
    const std::vector<Id> ids = some_ids();
    std::size_t present = 0;
    for (const Id id : ids) {
      present += model_.vectors.erase(id);
      labels_.erase(id);
    }
    ASSERT_EQ(index_.remove(ids), present);
    EXPECT_FALSE(index_.contains(ids[0]));
    EXPECT_THROW(static_cast<void>(index_.get(ids)), NotFound);
  }

  std::mt19937 random_;
  Index index_;
  Model model_;
  std::map<Id, std::string> labels_;
  Folder folder_;
  const std::vector<Id> even_ = id_range(0, kIds / 2, 2);
  const Filter filter_{even_};
};

class Updates : public testing::TestWithParam<Kind> {
 protected:
  static Matrix rows(std::size_t count, int seed) { return low_rank(count, 24, 10, seed); }
  static Index build(const Matrix& matrix) {
    return Index::build(matrix.view(), quick(GetParam()));
  }

  double recall(const Index& index, const Model& model, const SearchOptions& options = {}) const {
    return grade(model, queries_, index.search(queries_.view(), options)).recall;
  }

  const Matrix queries_ = rows(200, 999);
};

INSTANTIATE_TEST_SUITE_P(Quantized, Updates, testing::Values(Kind::quantized));
INSTANTIATE_TEST_SUITE_P(SLOW_OtherKinds, Updates, testing::Values(Kind::graph, Kind::compact));

TEST_P(Updates, AgreeWithAPlainModel) {
  for (int seed = 0; seed < 3; ++seed) {
    ModelRun run(GetParam(), kMetrics[seed], seed);
    for (int step = 0; step < 120; ++step) {
      SCOPED_TRACE(testing::Message() << "seed " << seed << ", step " << step);
      ASSERT_NO_FATAL_FAILURE(run.step());
      ASSERT_NO_FATAL_FAILURE(run.compare());
    }
  }
}

TEST_P(Updates, RemovingMostOrAllLeavesAWorkingIndex) {
  const Matrix first = rows(2000, 1);
  Index index = build(first);
  EXPECT_EQ(index.remove(id_range(100, 1900)), 1900U);
  EXPECT_GE(recall(index, Model(first.slice(0, 100), Metric::l2), {.alpha = 1.2}), 0.99);
  index.remove(index.ids());
  EXPECT_EQ(index.search(queries_.view()).ids[0], -1);
  Model model({24}, Metric::l2);
  const std::vector<Id> ids = index.add(queries_.view());
  EXPECT_EQ(ids, id_range(2000, 200));
  model.add(queries_, ids);
  EXPECT_GE(recall(index, model, {.alpha = 1.2}), 0.99);
}

TEST_P(Updates, ChurnKeepsRecallAndSize) {
  const Matrix first = rows(900, 1);
  Index index = build(first);
  Model model(first, Metric::l2);
  const std::size_t size = index.serialize().size();
  const double at_first = recall(index, model, {.alpha = 1.05});
  std::mt19937 random(1);
  for (int round = 0; round < 20; ++round) {
    std::vector<Id> ids = index.ids();
    std::ranges::shuffle(ids, random);
    ids.resize(180);
    index.remove(ids);
    for (const Id id : ids) model.vectors.erase(id);
    const Matrix more = rows(180, 2 + round);
    model.add(more, index.add(more.view()));
  }
  const Matrix last{first.dim, index.get(index.ids())};
  const double fresh = recall(build(last), Model(last, Metric::l2), {.alpha = 1.05});
  const double at_last = recall(index, model, {.alpha = 1.05});
  EXPECT_GE(at_last, fresh - 0.01);
  if (GetParam() != Kind::compact) {  // Its recall varies by more from one set of rows to another.
    EXPECT_GE(at_last, at_first - 0.01);
  }
  EXPECT_LE(index.serialize().size(), 1.1 * size);
}

TEST_P(Updates, SLOW_AGrownIndexCalibratesItself) {
  const Matrix all = low_rank(2700, 200, 5, 1);
  const Matrix queries = low_rank(100, 200, 5, 2);
  Index index(200, quick(GetParam()));
  for (std::size_t first = 0; first < 2700; first += 900) index.add(all.view().slice(first, 900));
  EXPECT_GT(index.info().calibration.queries, 0U);
  const Result result = index.search(queries.view(), {.recall = 0.95});
  EXPECT_LT(result.stats.scanned, 5U);
  EXPECT_GE(grade(Model(all, Metric::l2), queries, result).recall, 0.95);
}

TEST_P(Updates, AReplacedVectorIsFoundAtItsNewPlaceOnly) {
  const Matrix first = rows(500, 1);
  Index index = build(first);
  const Matrix far = first.slice(9, 1).mapped(1, 500);
  index.add(far.view(), {.ids = id_range(9, 1)});
  EXPECT_EQ(index.size(), 500U);
  EXPECT_EQ(index.search(far.view(), {.k = 1, .alpha = 1.2}).ids[0], 9);
  EXPECT_EQ(std::ranges::count(index.search(first.view().slice(9, 1), {.alpha = 1.2}).ids, 9), 0);
}

TEST_P(Updates, StorageWidensAndNothingIsRounded) {
  Matrix all = gaussian(100, 4, 1).mapped(20, 150).rounded();
  Index index = build(all);
  EXPECT_EQ(index.info().storage, Element::uint8);
  for (const auto& [value, storage] :
       {std::pair{-0.5F, Element::float16}, {0.1F, Element::float32}}) {
    const Matrix row{4, {1, 2, value, 4}};
    index.add(row.view());
    all.append(row.values);
    EXPECT_EQ(index.info().storage, storage);
    EXPECT_EQ(index.get(index.ids()), all.values);
  }
}

TEST_P(Updates, SLOW_OneSeedGivesOneFileOnAnyThreads) {
  const auto file = [](std::int64_t threads, std::uint64_t seed) {
    BuildOptions options = quick(GetParam());
    options.seed = seed;
    options.threads = threads;
    Index index = Index::build(low_rank(1000, 8, 3, 1).view(), options);
    index.remove(id_range(0, 120), {.threads = threads});
    index.add(low_rank(120, 8, 3, 2).view(), {}, {.threads = threads});
    return index.serialize();
  };
  const std::string alone = file(1, 0);
  EXPECT_TRUE(alone == file(3, 0));
  EXPECT_FALSE(alone == file(2, 1));
}

TEST_P(Updates, AFilterStaysRightInTheMiddleOfAnAdd) {
  const Matrix first = rows(600, 1);
  Index index = build(first);
  const Filter filter = index.filter(id_range(0, 300, 2));
  const Model kept = Model(first, Metric::l2).keeping(id_range(0, 300, 2));
  const auto stop = [](const Progress& progress) { return progress.stage != "linking"; };
  EXPECT_THROW(index.add(rows(590, 2).view(), {}, {.progress = stop}), Cancelled);
  EXPECT_NEAR(recall(index, kept, {.exact = true, .allow = &filter}), 1, 1e-9);
}

TEST_P(Updates, ACancelledAddKeepsTheCertificate) {
  Index index = build(rows(200, 1));
  index.certify(0.05);
  const std::string before = index.serialize();
  const auto stop = [](const Progress& progress) { return progress.stage != "linking"; };
  EXPECT_THROW(index.add(rows(50, 2).view(), {}, {.progress = stop}), Cancelled);
  EXPECT_TRUE(index.serialize() == before);
}

TEST_P(Updates, ACancelledAddKeepsTheCalibration) {
  BuildOptions options = quick(GetParam());
  options.metric = Metric::ip;
  Index index = Index::build(rows(1000, 1).view(), options);
  const std::string before = index.serialize();
  const auto stop = [](const Progress& progress) { return progress.stage != "linking"; };
  EXPECT_THROW(index.add(rows(50, 2).mapped(3).view(), {}, {.progress = stop}), Cancelled);
  EXPECT_TRUE(index.serialize() == before);
}

TEST_P(Updates, SLOW_AVectorOfAnotherScaleKeepsThePromise) {
  const Matrix first = low_rank(2000, 200, 4, 1);
  const Matrix queries = low_rank(20, 200, 4, 2);
  const Matrix huge = first.slice(0, 1).mapped(1e36);
  Index index = build(first);
  ASSERT_EQ(index.search(queries.view(), {.recall = 0.95, .audit = false}).stats.scanned, 0U);
  index.add(huge.view());
  const Result result = index.search(queries.view(), {.recall = 0.95});
  EXPECT_GE(grade(Model(first, Metric::l2), queries, result).recall, 0.95);
}

TEST_P(Updates, ACancelledCallChangesNothing) {
  const Matrix first = rows(400, 1);
  const Matrix more = rows(300, 2);
  const std::string saved = build(first).serialize();
  int cancelled = 0;
  for (int calls = 0; calls < 6; ++calls) {
    Index index = Index::deserialize(saved);
    Model model(first, Metric::l2);
    int left = calls;
    try {
      model.add(more, index.add(more.view(), {},
                                {.progress = [&](const Progress&) { return left-- > 0; }}));
    } catch (const Cancelled&) {
      ++cancelled;
    }
    EXPECT_EQ(index.size(), model.vectors.size());
    model.add(queries_, index.add(queries_.view()));
    EXPECT_EQ(graph_fault(index), "");
    EXPECT_GE(recall(index, model, {.alpha = 1.2}), 0.99);
  }
  EXPECT_GE(cancelled, 3);
}

TEST(Rounding, UnixTimesAreRefusedEvenARowAtATime) {
  const auto add_stream = [](double start) {
    Index index(2);
    for (int second = 0; second < 40; ++second) {
      const std::array row{start + 7.3 * second, std::sin(second)};
      index.add(VectorsView(row.data(), Element::float64, 1, 2));
    }
  };
  EXPECT_NE(error_of<InvalidArgument>([&] { add_stream(1.7e9); }).find("Unix times"),
            std::string::npos);
  EXPECT_NO_THROW(add_stream(1000));
}

}  // namespace
}  // namespace deltaemg::test
