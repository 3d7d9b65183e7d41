// New conditions, filters with clusters of their own, and a filter for each query.
#include <gtest/gtest.h>

#include <cmath>
#include <deque>
#include <random>
#include <string>
#include <vector>

#include "index/change/apply.hpp"
#include "index/change/build.hpp"
#include "index/options.hpp"
#include "index/query/restriction.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

constexpr Id kLots = 1000;

std::string lots_from(Id first, Id count) {
  return "lot >= " + std::to_string(first) + " AND lot < " + std::to_string(first + count);
}

/// `lot` is unrelated to the vectors, and `side` is their first coordinate.
std::vector<Column> lot_and_side(const Matrix& rows) {
  std::vector<Column> columns{{.name = "lot"}, {.name = "side", .type = ColumnType::real}};
  for (std::size_t row = 0; row < rows.rows(); ++row) {
    columns[0].integers.push_back(static_cast<Id>(row) % kLots);
    columns[1].reals.push_back(rows.row(row)[0]);
  }
  return columns;
}

TEST(Selection, HoldsTheSameNodesInEachOfItsForms) {
  const SmallIsLarge small;
  Matrix rows = gaussian(900, 3, 1);
  rows.append(gaussian(900, 3, 1).slice(0, 60).values);  // Copies, in other lots.
  const Job job(1);
  SharedState shared(std::make_unique<State>(build_contents(
      {resolve(quick(Kind::graph)), Metric::l2}, RowSource::of(Matrix{3}.view()), {}, job)));
  Writer writer(shared, job);
  const State& state = writer.state();
  apply(writer, Change::adding(state, rows.view(), {.attributes = lot_and_side(rows)}), job);
  apply(writer, {.removed = id_range(0, 20, 7)}, job);

  std::array<int, 3> forms{};
  std::mt19937 random(1);
  for (int turn = 0; turn < 200; ++turn) {
    const auto first = static_cast<Id>(random() % kLots);
    const Id count = Id{1} << random() % 10;
    const bool has_side = turn % 3 == 0;
    const auto passes = [&](Id id) {
      return id >= first && id < first + count && (!has_side || rows.row(id)[0] < 0.5);
    };
    const Restriction restriction{nullptr,
                                  lots_from(first, count) + (has_side ? " AND side < 0.5" : "")};
    const Selection::Shared selection =
        restriction.select(state, {.fewest_estimated = turn % 2 == 0 ? 10 : kUnlimited});
    ++forms[selection->unlisted() > 0 ? 0 : selection->bits() != nullptr ? 1 : 2];

    std::vector<Id> passing;
    Bitmap nodes(writer.graph().size());
    for (const auto [node, id] :
         writer.contents().ids.all(writer.graph().live(), writer.graph().size())) {
      if (!writer.contents().ids.others_of(static_cast<Node>(node)).empty()) {
        ASSERT_EQ(selection->allows(id), passes(id));
      }
      if (!passes(id)) continue;
      passing.push_back(id);
      nodes.set(node);
    }
    for (const Node node : writer.graph().adjacency().live_nodes())
      ASSERT_EQ(selection->contains(node), nodes.test(node));
    EXPECT_NEAR(selection->count, passing.size(), 0.6 * static_cast<double>(passing.size()));
    std::ranges::sort(passing);
    ASSERT_EQ(restriction.ids_in(state), passing);
  }
  EXPECT_GT(std::ranges::min(forms), 10);
}

class Filters : public testing::Test {
 protected:
  static constexpr std::size_t kDim = 96;

  [[nodiscard]] Model in_lots(Id first, Id count) const {
    std::vector<Id> ids = id_range(0, rows_.rows());
    std::erase_if(ids, [&](Id id) { return id % kLots < first || id % kLots >= first + count; });
    return model_.keeping(ids);
  }
  [[nodiscard]] Index built() const {
    static const std::string saved =
        Index::build(rows_.view(), {}, {.attributes = lot_and_side(rows_)}).serialize();
    return Index::deserialize(saved);
  }

  SmallIsLarge small_;
  const Matrix rows_ = low_rank(12'000, kDim, 12, 1);
  const Model model_{rows_, Metric::l2};
  Index index_ = built();
};

TEST_F(Filters, NewConditionsKeepThePromiseWithoutBeingWorkedOut) {
  const Matrix queries = low_rank(600, kDim, 12, 2);
  static_cast<void>(index_.count("lot = 0"));  // This sorts the column.
  const std::size_t before = index_.nbytes();
  double recall = 0;
  std::size_t walked = 0;
  for (std::size_t i = 0; i < queries.rows(); ++i) {
    const auto first = static_cast<Id>(i);
    const Result result =
        index_.search(queries.view().slice(i, 1), {.recall = 0.95, .where = lots_from(first, 300)});
    walked += result.stats.expanded > 0 && result.stats.scanned == 0 ? 1 : 0;
    if (i % 4 != 0) continue;
    const Grade graded = grade(in_lots(first, 300), queries.slice(i, 1), result);
    ASSERT_EQ(graded.fault, "");
    recall += graded.recall / 150;
  }
  EXPECT_GE(recall, 0.95);
  EXPECT_GT(walked, queries.rows() / 2);
  EXPECT_LT(index_.nbytes(), before + 8 * rows_.rows() / 8);  // Hardly any has a bit for each row.
}

TEST_F(Filters, InMuchUseReadOnlyTheirOwnCodesThroughChanges) {
  // These queries lie among the rows that the filter excludes.
  Matrix queries{kDim};
  const Matrix drawn = low_rank(2500, kDim, 12, 2);
  for (std::size_t row = 0; row < drawn.rows(); ++row) {
    if (drawn.row(row)[0] > 1) queries.append(drawn.row(row));
  }
  ASSERT_GT(queries.rows(), 300U);
  Model passing = model_.keeping(index_.ids_where("side < -1"));
  const auto search = [&] {
    const Result result = index_.search(queries.view(), {.where = "side < -1"});
    const Grade graded = grade(passing, queries, result);
    EXPECT_EQ(graded.fault, "");
    EXPECT_GE(graded.recall, 0.99);
    EXPECT_GT(result.stats.partitioned, queries.rows() / 2);
    EXPECT_LT(result.stats.estimated_distances, queries.rows() * passing.vectors.size() * 5 / 4);
    return result;
  };
  const Result first = search();

  index_.remove(std::span(first.ids).first(10));
  for (const Id id : std::span(first.ids).first(10)) passing.vectors.erase(id);
  // First too few rows to join the clusters, and then enough.
  for (const auto& [from, count] : {std::pair{0, 5}, {5, 100}}) {
    const Matrix more = queries.slice(from, count);
    const std::vector<Column> side{
        {.name = "side", .type = ColumnType::real, .reals = std::vector<double>(count, -2)}};
    const std::vector<Id> ids = index_.add(more.view(), {.attributes = side});
    passing.add(more, ids);
    EXPECT_EQ(search().ids[10 * from], ids[0]);
  }
}

TEST_F(Filters, EachQueryMayHaveItsOwn) {
  const Matrix queries = low_rank(200, kDim, 12, 2);
  std::deque<Filter> own;
  std::vector<const Filter*> filters;
  for (Id i = 0; i < 200; ++i) {
    const Filter listed(id_range(i % 7, 3000, 3));
    filters.push_back(
        i % 10 == 0   ? nullptr
        : i % 2 == 0  ? &own.emplace_back(lots_from(i, 1 + i % 40), i % 4 == 0 ? &listed : nullptr)
        : i % 10 == 1 ? &own.emplace_back(listed)
                      : &own.emplace_back(lots_from(0, 500), nullptr));
  }
  const Filter even(id_range(0, 6000, 2));
  for (SearchOptions options : {SearchOptions{},
                                {.threads = 1, .where = "side > 0", .group_by = "lot"},
                                {.allow = &even}}) {
    options.exact = true;
    SearchOptions batch = options;
    batch.filters = filters;
    const Result all = index_.search(queries.view(), batch);
    const RangeResult near =
        options.group_by ? RangeResult() : index_.within(queries.view(), 25, batch);
    for (std::size_t i = 0; i < queries.rows(); ++i) {
      // An exact search of all rows lists those that the query's filter allows.
      std::vector<Id> ids =
          index_
              .search(queries.view().slice(i, 1), {.k = 12'000, .exact = true, .allow = filters[i]})
              .ids;
      std::erase_if(
          ids, [&](Id id) { return id == kNoId || (options.allow != nullptr && id % 2 != 0); });
      const Filter both(ids);
      SearchOptions alone = options;
      alone.allow = &both;
      ASSERT_TRUE(std::ranges::equal(index_.search(queries.view().slice(i, 1), alone).ids,
                                     std::span(all.ids).subspan(10 * i, 10)))
          << i;
      if (options.group_by) continue;
      ASSERT_TRUE(std::ranges::equal(
          index_.within(queries.view().slice(i, 1), 25, alone).ids,
          std::span(near.ids).subspan(near.offsets[i], near.offsets[i + 1] - near.offsets[i])));
    }
    EXPECT_TRUE(options.group_by || near.ids.size() > queries.rows());
  }

  Matrix bad = queries;
  bad.row(77)[0] = std::nanf("");
  EXPECT_NE(error_of<InvalidArgument>([&] {
              static_cast<void>(index_.search(bad.view(), {.filters = filters}));
            }).find("77"),
            std::string::npos);
  EXPECT_EQ(error_of<InvalidArgument>([&] {
              static_cast<void>(index_.search(queries.view().slice(0, 3), {.filters = filters}));
            }),
            "there are 3 queries, but 200 filters");
}

}  // namespace
}  // namespace deltaemg::test
