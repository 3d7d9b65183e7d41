// Random changes through two handles, beside a plain model, while the upkeep runs.
#include <algorithm>
#include <cmath>
#include <random>
#include <set>
#include <sstream>

#include "store/small_store.hpp"

namespace deltaemg::test {
namespace {

struct ModelRow {
  std::vector<float> vector;
  std::optional<std::string> text{};
  std::optional<std::int64_t> group{};
  std::optional<double> price{};
  std::size_t age = 0;  ///< Among equals, the row that was written first comes first.
};
using ModelRows = std::map<std::string, ModelRow>;

struct ModelFilter {
  const char* sql;
  bool (*holds)(const ModelRow&);
};
constexpr ModelFilter kModelFilters[] = {
    {nullptr, [](const ModelRow&) { return true; }},
    {"g = 3", [](const ModelRow& row) { return row.group == 3; }},
    {"g != 3", [](const ModelRow& row) { return row.group && row.group != 3; }},
    {"g IS NULL OR price < 4.25",
     [](const ModelRow& row) { return !row.group || row.price.value_or(9) < 4.25; }}};

Condition condition_of(const ModelFilter& filter) {
  return filter.sql != nullptr ? filter.sql : Condition();
}

std::vector<std::string> words_in(const std::string& text) {
  std::istringstream stream(text);
  return {std::istream_iterator<std::string>(stream), {}};
}

/// By the textbook's formula, over every text.
std::map<std::string, double> bm25(const ModelRows& rows, const std::string& query) {
  std::map<std::string, std::vector<std::string>> texts;
  double words = 0;
  for (const auto& [key, row] : rows) {
    if (row.text) words += static_cast<double>((texts[key] = words_in(*row.text)).size());
  }
  const auto count = static_cast<double>(texts.size());
  std::map<std::string, double> scores;
  const std::vector<std::string> asked = words_in(query);
  for (const std::string& word : std::set(asked.begin(), asked.end())) {
    const auto uses = [&](const auto& text) {
      return static_cast<double>(std::ranges::count(text.second, word));
    };
    const auto having = static_cast<double>(
        std::ranges::count_if(texts, [&](auto& text) { return uses(text) > 0; }));
    for (const auto& text : texts) {
      const double length = static_cast<double>(text.second.size()) * count / words;
      if (uses(text) == 0) continue;
      scores[text.first] += std::log(1 + (count - having + 0.5) / (having + 0.5)) * uses(text) *
                            2.2 / (uses(text) + 1.2 * (0.25 + 0.75 * length));
    }
  }
  return scores;
}

class StoreModel : public testing::TestWithParam<std::tuple<Metric, Kind, bool>> {
 protected:
  static constexpr std::size_t kDim = 6;

  std::size_t below(std::size_t end) { return random_() % end; }

  std::string some_words(std::size_t most) {
    std::string text;
    for (std::size_t left = below(most + 1); left > 0; --left)
      text += "w" + std::to_string(below(1 + below(30))) + " ";
    return text;
  }

  Keys some_keys(std::size_t most, bool must_exist) {
    std::set<std::string> keys;
    for (std::size_t left = 1 + below(most); left > 0; --left) {
      const std::string key = "k" + std::to_string(below(600));
      if (!must_exist || rows_.contains(key)) keys.insert(key);
    }
    return {keys.begin(), keys.end()};
  }

  /// Prices are integers at first, and later floats.
  Column some_prices(const Keys& keys) {
    Column prices{"price", age_ < 400 ? ColumnType::integer : ColumnType::real};
    for (const std::string& key : keys) {
      const auto whole = static_cast<std::int64_t>(below(8));
      const double price = static_cast<double>(whole) + (prices.type == ColumnType::real ? 0.5 : 0);
      prices.type == ColumnType::real ? prices.reals.push_back(price)
                                      : prices.integers.push_back(whole);
      prices.missing.push_back(whole == 7);
      rows_[key].price = whole == 7 ? std::nullopt : std::optional(price);
    }
    return prices;
  }

  void add(Store& store) {
    const Keys keys = some_keys(below(10) == 0 ? 160 : 20, false);
    const bool has_texts = below(4) > 0;
    const bool has_attributes = below(4) > 0 || age_ == 0;
    Matrix vectors{kDim};
    StoredTexts texts;
    std::vector<Column> columns(has_attributes ? 1 : 0, {"g"});
    for (const std::string& key : keys) {
      ModelRow& row = rows_[key];
      row.vector =
          gaussian(1, kDim, below(4) == 0 ? below(5) : random_()).values;  // Some are copies.
      vectors.append(row.vector);
      if (has_texts)
        texts.push_back(row.text = below(9) == 0 ? std::nullopt : std::optional(some_words(8)));
      if (has_attributes) columns[0].integers.push_back(*(row.group = below(6)));
      if (has_attributes) row.price.reset();
    }
    if (has_attributes && (age_ == 0 || below(2) == 0)) columns.push_back(some_prices(keys));
    for (const std::string& key : keys) rows_[key].age = ++age_;
    EXPECT_EQ(store.add(vectors.view(), {keys, texts, columns}), keys);
  }

  void change(Store& store, Store& other, std::size_t depth = 0) {
    const std::size_t choice = below(20);
    if (choice < 11) return add(store);
    if (choice < 14) {
      const Keys keys = some_keys(40, false);
      std::size_t there = 0;
      for (const std::string& key : keys) there += rows_.erase(key);
      EXPECT_EQ(store.remove_keys(keys), there);
    } else if (choice < 15) {
      EXPECT_EQ(store.remove_where("g = 3"),
                std::erase_if(rows_, [](auto& row) { return row.second.group == 3; }));
    } else if (choice < 17) {
      const Keys keys = some_keys(30, true);
      store.set_attributes(keys, std::vector{some_prices(keys)});
      for (const std::string& key : keys) rows_[key].age = ++age_;
    } else if (depth < 2) {
      const ModelRows before = rows_;
      const std::size_t committed = other.size();
      Store::Transaction transaction = store.transaction();
      for (int left = 3; left > 0; --left) change(store, other, depth + 1);
      check(store);
      EXPECT_EQ(other.size(), committed);
      below(2) == 0 ? transaction.commit() : void(rows_ = before);
    }
  }

  /// `worths` are lower for better rows.
  Keys ranked(const std::map<std::string, double>& worths, const ModelFilter& filter,
              bool is_grouped) {
    std::set<std::tuple<float, std::size_t, std::string>> order;
    for (const auto& [key, worth] : worths) {
      if (filter.holds(rows_[key])) order.emplace(static_cast<float>(worth), rows_[key].age, key);
    }
    Keys keys;
    std::set<std::optional<std::int64_t>> groups;
    for (const auto& [worth, age, key] : order) {
      if (!is_grouped || groups.insert(rows_[key].group).second) keys.push_back(key);
    }
    return keys;
  }

  void expect_rows(const Table& table, Keys keys, std::size_t first, std::size_t count) {
    keys.resize(std::min(keys.size(), first + count));
    keys.erase(keys.begin(),
               keys.begin() + static_cast<std::ptrdiff_t>(std::min(first, keys.size())));
    ASSERT_EQ(table.keys, keys);
    for (std::size_t at = 0; at < keys.size(); ++at) {
      const auto value = [&](const Column& column) -> std::optional<double> {
        if (!column.missing.empty() && column.missing[at]) return std::nullopt;
        return column.reals.empty() ? static_cast<double>(column.integers[at]) : column.reals[at];
      };
      const ModelRow& row = rows_[keys[at]];
      EXPECT_EQ(table.texts[at], row.text);
      EXPECT_EQ(value(table.attributes[0]), std::optional<double>(row.group));
      EXPECT_EQ(value(table.attributes[1]), row.price);
    }
  }

  void check(const Store& store) {
    ASSERT_EQ(store.size(), rows_.size());
    const ModelFilter& filter = kModelFilters[below(4)];
    const Condition where = condition_of(filter);
    const bool is_grouped = below(4) == 0;
    const std::size_t offset = below(3) * 7;
    const SearchOptions options{
        .k = 7, .where = where, .group_by = is_grouped ? std::optional("g") : std::nullopt};
    const Matrix query = gaussian(1, kDim, 100 + random_());
    std::map<std::string, double> distances;
    Keys passing;
    for (const auto& [key, row] : rows_) {
      distances[key] = distance(query.row(0), row.vector, store.metric());
      if (filter.holds(row)) passing.push_back(key);
    }
    EXPECT_EQ(store.count(where), passing.size());
    const std::size_t skipped = below(passing.size() + 1);
    const std::size_t limit = below(2) == 0 ? 3 : 1000;
    expect_rows(
        store.rows(
            {.where = where, .limit = limit, .after = skipped > 0 ? passing[skipped - 1] : ""}),
        passing, skipped, limit);
    for (const std::string& key : some_keys(3, true))
      EXPECT_EQ(store.get({&key, 1}), rows_[key].vector);

    const Hits near = store.search(query.view(), options, {.offset = offset});
    expect_rows(near, ranked(distances, filter, is_grouped), offset, 7);
    for (std::size_t at = 0; at < near.keys.size(); ++at)
      EXPECT_NEAR(near.distances[at], distances[near.keys[at]], 1e-5);
    const double radius = store.metric() == Metric::l2   ? 2
                          : store.metric() == Metric::ip ? -2
                                                         : 0.4;
    const Keys allowed = some_keys(600, false);
    std::erase_if(distances, [&](auto& row) {
      return row.second > radius || !std::ranges::binary_search(allowed, row.first);
    });
    expect_rows(
        store.within(query.view(), radius, {.exact = true, .where = where}, {.rows = {allowed}}),
        ranked(distances, filter, false), 0, 1000);

    const std::string text = some_words(4);
    std::map<std::string, double> scores = bm25(rows_, text);
    for (auto& [key, score] : scores) score = -score;
    const Hits found = store.search({}, options, {.text = {&text, 1}, .offset = offset});
    expect_rows(found, ranked(scores, filter, is_grouped), offset, 7);
    for (std::size_t at = 0; at < found.keys.size(); ++at)
      EXPECT_NEAR(found.scores[at], -scores[found.keys[at]], 1e-7);
  }

  const SmallStores small_;
  const Folder folder_;
  std::mt19937_64 random_{static_cast<std::uint64_t>(std::get<0>(GetParam()))};
  ModelRows rows_;
  std::size_t age_ = 0;
};

TEST_P(StoreModel, AgreesThroughRandomChanges) {
  const auto [metric, kind, has_budget] = GetParam();
  const auto memory = has_budget ? std::optional<std::size_t>(60'000'000) : std::nullopt;
  const auto path = folder_.path / "store";
  std::array stores{Store::open(path, {kDim, metric, kind, memory}), Store::open(path)};
  const Store reader = Store::open(path, {.memory = memory, .readonly = true});
  add(stores[0]);
  std::size_t most_segments = 0;
  for (int step = 1; step <= 90 && !HasFailure(); ++step) {
    const std::size_t writer = below(2);
    change(stores[writer], stores[1 - writer]);
    check(below(3) == 0 ? stores[below(2)] : reader);
    most_segments = std::max(most_segments, reader.info().segments.size());
    if (step % 40 == 0) stores[writer].compact();
    if (step % 25 == 0) stores[writer] = Store::open(path, {.memory = memory});
  }
  EXPECT_GE(most_segments, 2U);
  reader.verify();
  reader.backup(folder_.path / "copy");
  const Store copy = Store::open(folder_.path / "copy");
  copy.verify();
  check(copy);
  EXPECT_EQ(stores[0].remove_where("TRUE"), std::exchange(rows_, {}).size());
  check(reader);
  await_upkeep(stores[0]);
  stores[0].compact();
  EXPECT_TRUE(reader.info().segments.empty());
}

INSTANTIATE_TEST_SUITE_P(Default, StoreModel,
                         testing::Values(std::tuple{Metric::cosine, Kind::quantized, false}));
INSTANTIATE_TEST_SUITE_P(SLOW_Others, StoreModel,
                         testing::Values(std::tuple{Metric::l2, Kind::compact, true},
                                         std::tuple{Metric::ip, Kind::graph, false}));

}  // namespace
}  // namespace deltaemg::test
