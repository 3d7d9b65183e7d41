// Stores that go through all of their upkeep with a few hundred rows.
#pragma once

#include <gtest/gtest.h>

#include <map>
#include <thread>

#include "deltaemg/store.hpp"
#include "store/shares.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {

class SmallStores {
 public:
  explicit SmallStores(std::size_t flush_rows = 24)
      : before_(std::exchange(store::store_limits, {.fewest_flushed = flush_rows,
                                                    .most_flushed = flush_rows,
                                                    .log_rows = 4 * flush_rows,
                                                    .segment_rows = 12 * flush_rows,
                                                    .crowd = 4,
                                                    .rest = std::chrono::milliseconds(24)})) {}
  SmallStores(const SmallStores&) = delete;
  SmallStores& operator=(const SmallStores&) = delete;
  ~SmallStores() { store::store_limits = before_; }

 private:
  store::StoreLimits before_;
};

using Keys = std::vector<std::string>;
using StoredTexts = std::vector<std::optional<std::string>>;

inline Keys numbered_keys(std::size_t first, std::size_t count) {
  Keys keys;
  for (std::size_t row = first; row < first + count; ++row) keys.push_back(std::to_string(row));
  return keys;
}

/// Adds the rows under the keys "first" and on, each with a text and the attribute n.
inline void add_numbered(Store& store, const Matrix& rows, std::size_t first) {
  const Keys keys = numbered_keys(first, rows.rows());
  StoredTexts texts;
  for (const std::string& key : keys) texts.emplace_back("text secret" + key + "x");
  const Column numbers{.name = "n", .integers = id_range(static_cast<Id>(first), rows.rows())};
  store.add(rows.view(), {keys, texts, {&numbers, 1}});
}

inline void await_upkeep(const Store& store) {
  while (store.info().upkeep_due && store.info().upkeep_error.empty())
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  EXPECT_EQ(store.info().upkeep_error, "");
}

/// All that a store holds of each row, by its key.
inline std::map<std::string, std::string> contents_of(const Store& store) {
  const Table all = store.rows({.rows = {.vectors = true}});
  std::map<std::string, std::string> rows;
  for (std::size_t row = 0; row < all.keys.size(); ++row) {
    std::string& own = rows[all.keys[row]] = all.texts[row].value_or("-");
    for (const Column& column : all.attributes) own += " " + std::to_string(column.integers[row]);
    for (std::size_t at = 0; at < store.dim(); ++at)
      own += " " + std::to_string(all.vectors[row * store.dim() + at]);
  }
  return rows;
}

}  // namespace deltaemg::test
