// The main job, which CI also runs on other processors, and files saved by earlier releases.
#include <gtest/gtest.h>

#include <cmath>
#include <sstream>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

/// The vectors of the fixtures. Whole-number arithmetic makes them the same on every platform.
Matrix fixture_rows(std::size_t count, std::size_t dim, bool bytes, std::uint32_t state) {
  Matrix rows{dim};
  while (rows.values.size() < count * dim) {
    state = state * 1'664'525U + 1'013'904'223U;
    rows.values.push_back(bytes ? static_cast<float>(state >> 24)
                                : static_cast<float>(state >> 8) / 0x1p23F - 1);
  }
  return rows;
}

struct Fixture {
  Kind kind;
  Metric metric;
  std::size_t count;
  std::size_t dim;

  [[nodiscard]] Matrix rows(std::size_t many, std::uint32_t seed) const {
    return fixture_rows(many, dim, kind == Kind::graph, seed);
  }
  [[nodiscard]] std::filesystem::path path(int version) const {
    return std::filesystem::path(DELTAEMG_TESTS_DIR) / "fixtures" /
           (std::ostringstream() << 'v' << version << '-' << to_string(kind) << ".demg").str();
  }
};

constexpr Fixture kFixtures[] = {{Kind::quantized, Metric::cosine, 250, 70},
                                 {Kind::graph, Metric::l2, 1100, 6}};

// Run it once for a new format version, with --gtest_also_run_disabled_tests.
TEST(Fixtures, DISABLED_AreWritten) {
  for (const Fixture& fixture : kFixtures) {
    const Matrix rows = fixture.rows(fixture.count, 1);
    Index index = Index::build(rows.view(), {.metric = fixture.metric,
                                             .kind = fixture.kind,
                                             .degree = fixture.kind == Kind::graph ? 8 : 32});
    index.add(rows.view().slice(5, 1),
              {id_range(Id{1} << 40, 1), std::vector<std::string>{"cópia"}});
    index.remove(id_range(0, 3));
    if (fixture.kind == Kind::graph) index.certify(0.05);
    const auto path = fixture.path(static_cast<int>(index.info().format_version));
    ASSERT_FALSE(std::filesystem::exists(path)) << "a released fixture must never change";
    index.save(path);
  }
}

TEST(Portable, FilesOfEveryVersionOpenWhole) {
  for (const Fixture& fixture : kFixtures) {
    const Matrix rows = fixture.rows(fixture.count, 1);
    const Matrix queries = fixture.rows(30, 2);
    Model model = Model(rows, fixture.metric).keeping(id_range(3, fixture.count));
    model.add(rows.slice(5, 1), id_range(Id{1} << 40, 1));
    for (const auto& [version, mmap] :
         {std::pair{1, false}, {1, true}, {2, false}, {2, true}, {3, false}, {3, true}}) {
      Index index = Index::load(fixture.path(version), {.mmap = mmap});
      EXPECT_EQ(index.kind(), fixture.kind);
      EXPECT_EQ(index.size(), model.vectors.size());
      EXPECT_EQ(index.get(id_range(3, fixture.count - 3)), rows.slice(3, fixture.count - 3).values);
      EXPECT_EQ(index.labels(id_range(Id{1} << 40, 1))[0], "cópia");
      EXPECT_EQ(index.certified_delta().has_value(), fixture.kind == Kind::graph);
      EXPECT_EQ(index.info().calibration.queries > 0, fixture.kind == Kind::graph);
      // So light a walk finds little unless the saved codes still mean what they did.
      const Result light = index.search(queries.view(), {.alpha = 1});
      EXPECT_GE(grade(model, queries, light).recall, 0.85);
      EXPECT_LT(light.stats.expanded, 150 * queries.rows());
      EXPECT_GE(grade(model, queries, index.search(queries.view())).recall, 0.99);
      EXPECT_EQ(index.add(queries.view())[0], (Id{1} << 40) + 1);
    }
  }
}

TEST(Portable, EveryDimensionWorks) {
  std::size_t turn = 0;
  for (const std::size_t dim : {1, 2, 3, 17, 100, 769, 4096}) {
    for (const Kind kind : kKinds) {
      const Metric metric = kMetrics[turn++ % 3];
      const Matrix rows = gaussian(dim > 100 ? 40 : 120, dim, 1);
      const Matrix queries = gaussian(8, dim, 2);
      const Index index = Index::build(rows.view(), {.metric = metric, .kind = kind});
      const Model model(rows, metric);
      EXPECT_GE(grade(model, queries, index.search(queries.view(), {.alpha = 1.2})).recall, 0.97)
          << dim;
      EXPECT_NEAR(grade(model, queries, index.search(queries.view(), {.exact = true})).recall, 1,
                  1e-9);
    }
  }
}

}  // namespace
}  // namespace deltaemg::test
