// Searches under `where` and `group_by`. The Python tests check what conditions mean against
// SQLite.
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <set>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

/// "side" follows the first coordinate, and "lot" and "doc" are unrelated to the vectors.
struct Catalogue {
  explicit Catalogue(Kind kind) : index(built(kind)) {}

  [[nodiscard]] Index built(Kind kind) const {
    std::vector<Column> columns{{"side", ColumnType::real}, {"lot"}, {"doc"}, {"half"}};
    for (std::size_t row = 0; row < rows.rows(); ++row) {
      columns[0].reals.push_back(rows.row(row)[0]);
      columns[1].integers.push_back(static_cast<Id>(row % 1000));
      columns[2].integers.push_back(doc_of(static_cast<Id>(row)));
      columns[3].integers.push_back(half_of(static_cast<Id>(row)));
    }
    return Index::build(rows.view(), {.kind = kind}, {.attributes = columns});
  }

  /// Rows of one document lie near one another, as its chunks do.
  [[nodiscard]] Id doc_of(Id id) const {
    const auto cell = [&](int axis) { return static_cast<Id>(rows.row(id)[axis] + 50); };
    return (cell(0) * 100 + cell(1)) * 100 + cell(2);
  }
  /// One group holds nearly every row.
  [[nodiscard]] static Id half_of(Id id) { return id % 2000 == 0 ? 1 + id : 0; }

  template <class Holds>
  [[nodiscard]] Model where(Holds holds) const {
    std::vector<Id> ids = id_range(0, rows.rows());
    std::erase_if(ids, [&](Id id) { return !holds(id); });
    return model.keeping(ids);
  }

  const Matrix rows = low_rank(8000, 48, 6, 1);
  const Model model{rows, Metric::l2};
  const Index index;
};

class Conditions : public testing::TestWithParam<Kind> {
 protected:
  static const Catalogue& catalogue() {
    static std::map<Kind, Catalogue> made;
    return made.try_emplace(GetParam(), GetParam()).first->second;
  }

  const Matrix queries_ = low_rank(150, 48, 6, 2);
};

INSTANTIATE_TEST_SUITE_P(Graph, Conditions, testing::Values(Kind::graph));
INSTANTIATE_TEST_SUITE_P(SLOW_OtherKinds, Conditions,
                         testing::Values(Kind::quantized, Kind::compact));

TEST_P(Conditions, ThePlanFollowsTheShareThatPassesAndKeepsThePromise) {
  const Catalogue& known = catalogue();
  for (const Id lots : {2, 100, 800}) {
    const Result result = known.index.search(
        queries_.view(), {.recall = 0.95, .where = "lot < " + std::to_string(lots)});
    const Grade graded =
        grade(known.where([&](Id id) { return id % 1000 < lots; }), queries_, result);
    EXPECT_EQ(graded.fault, "");
    EXPECT_GE(graded.recall, 0.95) << lots;
    if (lots == 800) {
      EXPECT_GT(result.stats.expanded, 0U);
      EXPECT_LT(result.stats.scanned, queries_.rows() / 2);
    } else if (lots == 2) {
      EXPECT_EQ(result.stats.scanned, queries_.rows());
      EXPECT_LT(result.stats.exact_distances, 50 * queries_.rows());
    }
  }
  const Result all =
      known.index.search(queries_.view(), {.recall = 0.95, .audit = false, .where = "lot >= 0"});
  const Result plain = known.index.search(queries_.view(), {.recall = 0.95, .audit = false});
  EXPECT_EQ(all.ids, plain.ids);
  EXPECT_EQ(all.stats.scanned, 0U);
  EXPECT_EQ(all.stats.expanded, plain.stats.expanded);
}

TEST_P(Conditions, ThePromiseHoldsWhereTheQuerysOwnNeighbourhoodIsExcluded) {
  const Catalogue& known = catalogue();
  Matrix queries{48};
  const Matrix drawn = low_rank(1000, 48, 6, 3);
  for (std::size_t row = 0; row < drawn.rows(); ++row) {
    if (drawn.row(row)[0] > 1) queries.append(drawn.row(row));
  }
  ASSERT_GT(queries.rows(), 50U);
  const Model passing = known.where([&](Id id) { return known.rows.row(id)[0] < 0.5; });
  const Index index = Index::deserialize(known.index.serialize());
  for (const bool audit : {false, true}) {
    const Result result =
        index.search(queries.view(), {.recall = 0.95, .audit = audit, .where = "side < 0.5"});
    const Grade graded = grade(passing, queries, result);
    EXPECT_EQ(graded.fault, "");
    EXPECT_GE(graded.recall, 0.95);
    // Only the audit could vouch for anything lighter than a scan.
    EXPECT_TRUE(audit ? index.audit().checked > 0 : result.stats.scanned == queries.rows());
  }
}

TEST_P(Conditions, GroupsComeByTheirNearestRows) {
  const Catalogue& known = catalogue();
  const Matrix queries = queries_.slice(0, 40);
  const Result walked =
      known.index.search(queries.view(), {.k = 5, .recall = 0.95, .group_by = "doc"});
  const Result exact =
      known.index.search(queries.view(), {.k = 5, .exact = true, .group_by = "doc"});
  const Result lopsided = known.index.search(
      queries.view(), {.k = 5, .exact = true, .where = "half < 6000", .group_by = "half"});
  std::size_t found = 0;
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    std::array<std::vector<Id>, 2> expected;
    std::array<std::set<Id>, 2> seen;
    for (const auto& [apart, id] : known.model.nearest(queries.row(row), known.rows.rows())) {
      if (seen[0].size() < 5 && seen[0].insert(known.doc_of(id)).second) expected[0].push_back(id);
      const Id half = Catalogue::half_of(id);
      if (half < 6000 && seen[1].insert(half).second) expected[1].push_back(id);
    }
    expected[1].resize(5, -1);
    const auto answer = [&](const Result& result) {
      return std::vector<Id>(&result.ids[row * 5], &result.ids[row * 5] + 5);
    };
    EXPECT_EQ(answer(exact), expected[0]);
    EXPECT_EQ(answer(lopsided), expected[1]);
    for (const Id id : answer(walked)) found += std::ranges::count(expected[0], id);
  }
  EXPECT_GE(found, 190U);
  EXPECT_GT(walked.stats.expanded, 0U);
}

class Wording : public testing::Test {
 protected:
  [[nodiscard]] std::string refusal(const Condition& where) const {
    return error_of<InvalidArgument>([&] { static_cast<void>(index_.ids_where(where)); });
  }

  const Matrix rows_ = gaussian(2, 2, 1);
  const std::vector<Column> columns_{{"year", ColumnType::integer, {2019, 2021}},
                                     {"lang", ColumnType::string, {}, {}, {"en", "' OR 1 --"}}};
  const Index index_ = Index::build(rows_.view(), {}, {.attributes = columns_});
};

TEST_F(Wording, AWrongConditionIsPointedAt) {
  const std::pair<const char*, const char*> cases[] = {
      {"year > 1 AND yaer < 3", R"(14 ("yaer < 3"): there is no column "yaer")"},
      {"year >", "7 (its end): expected a column or a value"},
      {"lang = 'é' year", R"(12 ("year"): expected AND, OR or the end)"},
      {"lang = en", R"(8 ("en"): there is no column "en" (a string needs single quotes))"},
      {"lang = 'e\x1b", R"(8 ("'e\x1b"): the quote is never closed)"},
      {"year = '1'", R"(8 ("'1'"): "year" holds integers, not strings)"},
      {"(year", R"-(6 (its end): expected ")")-"},
      {"year", R"(1 ("year"): "year" holds integers, so it needs a comparison)"}};
  for (const auto& [text, message] : cases) {
    EXPECT_EQ(refusal(text), std::string("the condition is wrong at character ") + message +
                                 R"(; the columns are "year", "lang")");
  }
  const VectorsView none = rows_.view().slice(0, 0);
  EXPECT_THROW(static_cast<void>(index_.search(none, {.where = "yaer = 1"})), InvalidArgument);
  EXPECT_THROW(static_cast<void>(index_.search(none, {.group_by = "yaer"})), InvalidArgument);
  EXPECT_THROW(static_cast<void>(index_.within(rows_.view(), 1, {.group_by = "year"})),
               InvalidArgument);
}

TEST_F(Wording, TheLimitsAreExact) {
  const auto nested = [](std::size_t depth) {
    return std::string(depth, '(') + "year > 2020" + std::string(depth, ')');
  };
  const auto chained = [](std::size_t count) {
    std::string text = "year > 2020";
    while (--count > 0) text += " OR year BETWEEN 1 AND 2";
    return text;
  };
  const auto padded = [](std::size_t bytes) {
    return "year > 2020" + std::string(bytes - 11, ' ');
  };
  for (const std::string& text :
       {nested(kMaxConditionDepth), chained(kMaxComparisons), padded(kMaxConditionBytes)}) {
    EXPECT_EQ(index_.ids_where(text), std::vector<Id>{1});
  }
  const auto says = [&](const Condition& where, const char* part) {
    return refusal(where).find(part) != std::string::npos;
  };
  EXPECT_TRUE(says(nested(kMaxConditionDepth + 1), "nested more than 64 deep"));
  EXPECT_TRUE(says(nested(500'000), "nested more than 64 deep"));
  EXPECT_TRUE(says(chained(kMaxComparisons + 1), "more than 1024 comparisons"));
  EXPECT_TRUE(says(padded(kMaxConditionBytes + 1), "longer than 1048576 bytes"));
  Condition deep = "year > 2020";
  for (int level = 0; level < 10'000; ++level) deep = Condition::negation(deep);
  EXPECT_TRUE(says(deep, "nested too deeply"));
}

TEST_F(Wording, AValueIsNeverParsed) {
  EXPECT_EQ(index_.ids_where(Condition::compare("lang", Relation::equal, "' OR 1 --")),
            std::vector<Id>{1});
  EXPECT_EQ(index_.ids_where("lang = ''' OR 1 --'"), std::vector<Id>{1});
  EXPECT_EQ(index_.ids_where(Condition::one_of("year", {2021.0})), std::vector<Id>{1});
}

TEST_F(Wording, AValueOfAnotherTypeIsRefusedAsInSql) {
  const std::string message =
      R"(the condition is wrong: "year" holds integers, not strings; the columns are "year", "lang")";
  EXPECT_EQ(refusal(Condition::one_of("year", {"2019", 2021.0})), message);
  EXPECT_EQ(refusal(Condition::compare("year", Relation::unequal, "2019")), message);
  EXPECT_EQ(refusal(Condition::negation(Condition::compare("year", Relation::less, "1"))), message);
}

TEST_F(Wording, AnErrorQuotesItsOwnCallersText) {
  for (const std::string name : {"ann", "bob"}) {
    EXPECT_NE(refusal("lower(lang) = '" + name + "'").find(name), std::string::npos);
  }
}

TEST_F(Wording, CountsAndChosenColumns) {
  EXPECT_EQ(index_.count(), 2U);
  EXPECT_EQ(index_.count("year > 2020"), 1U);
  const std::array<Id, 2> ids{1, 0};
  const std::vector<Column> read = index_.attributes(ids, std::vector<std::string>{"YEAR"});
  ASSERT_EQ(read.size(), 1U);
  EXPECT_EQ(read[0].name, "YEAR");
  EXPECT_EQ(read[0].integers, (std::vector<std::int64_t>{2021, 2019}));
  EXPECT_EQ(real_by_digits(4.7F), 4.7);
}

}  // namespace
}  // namespace deltaemg::test
