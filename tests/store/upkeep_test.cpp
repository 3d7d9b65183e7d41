// What a store's upkeep makes of it, and what searches of the result promise.
#include <numeric>
#include <set>

#include "store/small_store.hpp"

namespace deltaemg::test {
namespace {

/// Of rows that go by their numbers.
double recall_of(const Model& model, const Matrix& queries, const Hits& hits) {
  Result result{hits.offsets[1], {}, hits.distances, hits.error_bound, {}};
  for (const std::string& key : hits.keys) result.ids.push_back(std::stol(key));
  const Grade graded = grade(model, queries, result);
  EXPECT_EQ(graded.fault, "");
  return graded.recall;
}

TEST(StoreUpkeep, SLOW_ThePromiseHoldsAcrossSegmentsAndRemovals) {
  const SmallIsLarge large;
  const SmallStores small(3000);
  const Folder folder;
  const Matrix rows = low_rank(15'200, 96, 14, 1);
  const Matrix queries = low_rank(400, 96, 14, 2);
  Store store = Store::open(folder.path, {.dim = 96});
  for (const auto& [first, count] : {std::pair{0, 12'000}, {12'000, 3000}, {15'000, 200}}) {
    add_numbered(store, rows.slice(first, count), first);
    first == 0 ? store.compact() : await_upkeep(store);
  }
  // Every seventh row goes, and all that lie around some of the queries.
  Model model(rows, Metric::l2);
  Keys gone;
  for (std::size_t row = 0; row < rows.rows(); row += 7) gone.push_back(std::to_string(row));
  for (std::size_t query = 0; query < 20; ++query) {
    for (const auto& [apart, id] : model.nearest(queries.row(query), 40))
      gone.push_back(std::to_string(id));
  }
  store.remove_keys(gone);
  for (const std::string& key : gone) model.vectors.erase(std::stol(key));
  ASSERT_EQ(store.info().segments, (std::vector<std::size_t>{12'000, 3000}));

  for (const Id first : {0, 6000}) {
    const Model passing = model.keeping(id_range(first, 15'200 - first));
    const Condition where = first == 0 ? Condition() : "n >= 6000";
    for (const double promised : {0.9, 0.99}) {
      const Hits hits = Store::open(folder.path, {.readonly = true})
                            .search(queries.view(), {.recall = promised, .where = where});
      EXPECT_GE(recall_of(passing, queries, hits), promised - 0.003);
      if (first == 0) {
        EXPECT_GT(hits.stats.expanded, 10 * queries.rows());
        EXPECT_LT(hits.stats.scanned, 3 * queries.rows() / 2);
      }
    }
    double first_queries = 0;
    for (std::size_t query = 0; query < 40; ++query) {
      const Matrix one = queries.slice(query, 1);
      first_queries +=
          recall_of(
              passing, one,
              Store::open(folder.path, {.readonly = true}).search(one.view(), {.where = where})) /
          40;
    }
    EXPECT_GE(first_queries, 0.99);
  }

  // A first page that has missed rows is followed by those, and by none of its own.
  std::size_t flawed = 0;
  for (std::size_t query = 0; query < 60; ++query) {
    const VectorsView one = queries.view().slice(query, 1);
    const Keys truth = store.search(one, {.k = 30, .exact = true}).keys;
    Keys paged = store.search(one, {.recall = 0.6, .audit = false}).keys;
    flawed += std::equal(paged.begin(), paged.end(), truth.begin()) ? 0 : 1;
    for (const std::int64_t offset : {10, 20}) {
      for (const std::string& key : store.search(one, {}, {.offset = offset}).keys)
        paged.push_back(key);
    }
    const std::set seen(paged.begin(), paged.end());
    EXPECT_EQ(seen.size(), 30U);
    for (std::size_t rank = 0; rank < 20; ++rank) EXPECT_TRUE(seen.contains(truth[rank]));
  }
  EXPECT_GT(flawed, 0U);
}

TEST(StoreUpkeep, ABurstOfWritesEndsAsFewSegments) {
  const SmallStores small;
  const Folder folder;
  const Matrix rows = gaussian(1000, 4, 1);
  Store store = Store::open(folder.path, {.dim = 4});
  for (std::size_t first = 0; first < 1000; first += 10)
    add_numbered(store, rows.slice(first, 10), first);
  store.close();
  store = Store::open(folder.path);
  const StoreInfo info = store.info();
  EXPECT_FALSE(info.upkeep_due);
  EXPECT_LT(info.unindexed, 24U);
  EXPECT_LE(info.segments.size(), 7U);
  EXPECT_LE(std::ranges::max(info.segments), 12U * 24);

  store.remove_where("n >= 100");
  await_upkeep(store);
  std::size_t held = 0;
  for (const std::size_t size : store.info().segments) held += size;
  EXPECT_LE(held, 100U * 4 / 3);
}

TEST(StoreUpkeep, WritersThatNeverWaitForItStillKeepTheStoreInShape) {
  const SmallStores small(8);
  store::store_limits.segment_rows = 10'000;
  const Folder folder;
  Store store = Store::open(folder.path, {.dim = 4});
  // In a transaction, no other thread can put a segment in place.
  const Store::Transaction transaction = store.transaction();
  for (std::size_t first = 0; first < 2000; first += 20) {
    add_numbered(store, gaussian(20, 4, first), first);
    EXPECT_LE(store.info().unindexed, 32U);
    EXPECT_LE(store.info().segments.size(), 12U);
  }
}

TEST(StoreUpkeep, AFlushCountsTheLogAndTheNewRowsTowardsASegmentsLimit) {
  const SmallStores small(8);
  store::store_limits.segment_rows = 200;
  // A small write stays in the log, so the next large one takes that in, and crowded segments too.
  for (const std::size_t large : {30, 41, 195, 200, 650}) {
    const Folder folder;
    Store store = Store::open(folder.path, {.dim = 4});
    const Store::Transaction transaction = store.transaction();
    std::size_t size = 0;
    while (size < 1500) {
      for (const std::size_t count : {std::size_t{7}, large}) {
        add_numbered(store, gaussian(count, 4, size), size);
        size += count;
      }
      const StoreInfo info = store.info();
      EXPECT_LE(std::ranges::max(info.segments), 200U) << large;
      EXPECT_EQ(std::accumulate(info.segments.begin(), info.segments.end(), info.unindexed), size);
    }
  }
}

TEST(StoreUpkeep, ABackupReplacesAStoreUnderItsReaders) {
  const SmallStores small;
  const Folder folder;
  Store source = Store::open(folder.path / "a", {.dim = 4});
  add_numbered(source, gaussian(130, 4, 1), 0);
  const std::string revision = source.backup(folder.path / "b");
  Store target = Store::open(folder.path / "b");
  EXPECT_EQ(target.info().revision, revision);
  for (std::size_t first = 100; first < 200; first += 10)
    add_numbered(target, gaussian(10, 4, first), first);
  EXPECT_EQ(contents_of(target).size(), 200U);
  source.remove_where("n < 5");
  EXPECT_THROW(source.backup(folder.path / "b"), IoError);
  EXPECT_THROW(source.backup(folder.path / "b", {true, revision}), Conflict);
  source.backup(folder.path / "b", {true, target.info().revision});
  EXPECT_EQ(contents_of(target), contents_of(source));
  add_numbered(target, gaussian(1, 4, 1), 500);
  Store::open(folder.path / "b").verify();
}

TEST(StoreConcurrency, ReadersSeeWholeTransactions) {
  const SmallStores small;
  const Folder folder;
  Store store = Store::open(folder.path / "store", {.dim = 4});
  add_numbered(store, gaussian(120, 4, 0), 0);
  std::atomic<int> writing = 2;
  const auto write = [&](std::size_t writer) {
    for (std::size_t round = 0; round < 25; ++round) {
      const std::size_t first = writer * 60 + round % 6 * 10;
      Store::Transaction transaction = store.transaction();
      store.remove_keys(numbered_keys(first, 10));
      add_numbered(store, gaussian(10, 4, round), first);
      if (round % 5 > 0) transaction.commit();
    }
    store.compact();
    --writing;
  };
  const auto read = [&](std::size_t reader) {
    const std::string text = "text";
    for (std::size_t round = 0; writing > 0 || round < 3; ++round) {
      const Hits hits = store.search(gaussian(1, 4, round).view(), {.k = 150, .where = "n >= 0"},
                                     {.text = {&text, reader}});
      EXPECT_EQ(std::set(hits.keys.begin(), hits.keys.end()).size(), 120U);
      for (std::size_t at = 0; at < hits.keys.size(); ++at)
        EXPECT_EQ(hits.attributes[0].integers[at], std::stol(hits.keys[at]));
      if (round == 2 && reader == 0) store.backup(folder.path / "copy");
    }
  };
  std::array threads{std::thread(write, 0), std::thread(write, 1), std::thread(read, 0),
                     std::thread(read, 1)};
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(store.info().upkeep_error, "");
  const Store copy = Store::open(folder.path / "copy");
  copy.verify();
  EXPECT_EQ(copy.size(), 120U);
}

}  // namespace
}  // namespace deltaemg::test
