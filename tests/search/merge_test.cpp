// Merging the answers of parts gives what one search of all their rows would.
#include "search/merge.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <limits>
#include <random>

#include "deltaemg/error.hpp"

namespace deltaemg::test::merging {
namespace {

constexpr std::size_t kQueries = 3;
constexpr int kNoGroup = 0;

struct Row {
  Id id;
  std::size_t part;
  int group;
  std::string key;
  std::vector<float> distances;  ///< From each query.
};

/// The model: the rows by their distance, and with `grouped`, only the first of each group.
std::vector<Row> ranked(std::vector<Row> rows, std::size_t query, bool grouped) {
  std::ranges::sort(rows, {},
                    [&](const Row& row) { return std::pair(row.distances[query], row.id); });
  std::vector<Row> kept;
  for (const Row& row : rows) {
    if (!grouped || std::ranges::count(kept, row.group, &Row::group) == 0) kept.push_back(row);
  }
  return kept;
}

/// Like an index, an answer has keys only if some row has one.
void drop_absent_keys(std::vector<std::string>& keys, const std::vector<Row>& rows) {
  if (std::ranges::all_of(rows, &std::string::empty, &Row::key)) keys.clear();
}

std::pair<Result, Column> nearest_of(const std::vector<Row>& rows, std::size_t k, bool grouped,
                                     ColumnType type) {
  const Row padding{kNoId, 0, kNoGroup, "",
                    std::vector(kQueries, std::numeric_limits<float>::infinity())};
  Result result;
  result.k = k;
  result.error_bound.resize(kQueries);
  Column groups{"group", type};
  for (std::size_t query = 0; query < kQueries; ++query) {
    std::vector<Row> hits = ranked(rows, query, grouped);
    hits.resize(k, padding);
    for (const Row& hit : hits) {
      result.ids.push_back(hit.id);
      result.distances.push_back(hit.distances[query]);
      result.keys.push_back(hit.key);
      groups.missing.push_back(hit.group == kNoGroup);
      const int value = hit.group == kNoGroup ? 1 : hit.group;  // What is missing means nothing.
      if (type == ColumnType::integer) groups.integers.push_back(value);
      if (type == ColumnType::real) groups.reals.push_back(value);
      if (type == ColumnType::string) groups.strings.push_back(std::to_string(value));
    }
  }
  drop_absent_keys(result.keys, rows);
  return {result, groups};
}

RangeResult within_of(const std::vector<Row>& rows, float radius) {
  RangeResult result;
  result.offsets.push_back(0);
  for (std::size_t query = 0; query < kQueries; ++query) {
    for (const Row& hit : ranked(rows, query, false)) {
      if (hit.distances[query] > radius) break;
      result.ids.push_back(hit.id);
      result.distances.push_back(hit.distances[query]);
      result.keys.push_back(hit.key);
    }
    result.offsets.push_back(result.ids.size());
  }
  drop_absent_keys(result.keys, rows);
  return result;
}

/// Few distances and few groups, so that many are equal. Only part 0 has keys, and any may be
/// empty.
std::vector<std::vector<Row>> random_parts(std::mt19937& random, std::vector<Row>& all) {
  std::vector<std::vector<Row>> parts(1 + random() % 4);
  for (Id id = static_cast<Id>(random() % 20); id > 0; --id) {
    Row row{id << 50, random() % parts.size(), static_cast<int>(random() % 6), "", {}};
    if (row.part == 0) row.key = "key " + std::to_string(id);
    for (std::size_t query = 0; query < kQueries; ++query)
      row.distances.push_back(static_cast<float>(random() % 7) - 2);
    parts[row.part].push_back(row);
    all.push_back(row);
  }
  return parts;
}

TEST(Merge, GivesTheNearestRowsOrGroupsOfAllParts) {
  for (unsigned seed = 0; seed < 300; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const std::size_t k = 1 + random() % 8;
    const bool grouped = seed % 3 != 0;
    std::vector<Row> all;
    std::vector<Result> results;
    std::vector<Column> groups;
    for (const std::vector<Row>& rows : random_parts(random, all)) {
      const ColumnType number = random() % 2 == 0 ? ColumnType::integer : ColumnType::real;
      const auto [result, column] =
          nearest_of(rows, k, grouped, seed % 3 == 1 ? ColumnType::string : number);
      results.push_back(result);
      if (grouped) groups.push_back(column);
    }
    const Result merged = merge(results, groups);
    const Result expected = nearest_of(all, k, grouped, ColumnType::integer).first;
    ASSERT_EQ(merged.k, k);
    ASSERT_EQ(merged.ids, expected.ids);
    ASSERT_EQ(merged.distances, expected.distances);
    ASSERT_EQ(merged.keys, expected.keys);
  }
}

TEST(Merge, GivesAllThatLiesWithinARadius) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const float radius = static_cast<float>(random() % 7) - 3;
    std::vector<Row> all;
    std::vector<RangeResult> results;
    for (const std::vector<Row>& rows : random_parts(random, all)) {
      results.push_back(within_of(rows, radius));
      results.back().stats.reads = 2;
    }
    RangeResult merged = merge(results);
    RangeResult expected = within_of(all, radius);
    // A part with keys but no hits looks like one without keys.
    for (RangeResult* one : {&merged, &expected}) one->keys.resize(one->ids.size());
    ASSERT_EQ(merged.offsets, expected.offsets);
    ASSERT_EQ(merged.ids, expected.ids);
    ASSERT_EQ(merged.distances, expected.distances);
    ASSERT_EQ(merged.keys, expected.keys);
    ASSERT_EQ(merged.stats.reads, 2 * results.size());
  }
}

TEST(Merge, TakesTheLargestBoundAndSumsTheStats) {
  std::vector<Result> parts(2, nearest_of({}, 2, false, ColumnType::integer).first);
  parts[0].error_bound = {0, 0.5F, std::numeric_limits<float>::infinity()};
  parts[1].error_bound = {0.25F, 0.125F, 0};
  parts[0].stats = {.expanded = 3, .scanned = 1};
  parts[1].stats = {.expanded = 4};
  const Result merged = merge(parts);
  EXPECT_EQ(merged.error_bound, (std::vector{0.25F, 0.5F, parts[0].error_bound[2]}));
  EXPECT_EQ(merged.stats.expanded, 7U);
  EXPECT_EQ(merged.stats.scanned, 1U);
}

TEST(Merge, RefusesAnswersToOtherSearches) {
  const auto [two, groups] = nearest_of({}, 2, true, ColumnType::integer);
  const Result three = nearest_of({}, 3, true, ColumnType::integer).first;
  EXPECT_THROW(static_cast<void>(merge(std::vector<Result>{})), InvalidArgument);
  EXPECT_THROW(static_cast<void>(merge(std::vector{two, three})), InvalidArgument);
  EXPECT_THROW(static_cast<void>(merge(std::vector{two, two}, {&groups, 1})), InvalidArgument);
  EXPECT_THROW(static_cast<void>(merge(std::vector{three}, {&groups, 1})), InvalidArgument);
  EXPECT_THROW(static_cast<void>(merge(std::vector{within_of({}, 1), RangeResult{}})),
               InvalidArgument);
}

}  // namespace
}  // namespace deltaemg::test::merging
