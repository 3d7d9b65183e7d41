#include <gtest/gtest.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cmath>
#include <thread>

#include "base/read_write_lock.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

class Concurrency : public testing::TestWithParam<Kind> {};
INSTANTIATE_TEST_SUITE_P(Compact, Concurrency, testing::Values(Kind::compact));
INSTANTIATE_TEST_SUITE_P(SLOW_OtherKinds, Concurrency,
                         testing::Values(Kind::quantized, Kind::graph));

TEST_P(Concurrency, SearchesStayValidDuringChanges) {
  // Id i always means row i, so an answer can be checked whenever it comes.
  const Matrix rows = gaussian(1600, 4, 1);
  const Matrix queries = gaussian(8, 4, 2);
  Index index = Index::build(rows.view().slice(0, 700), quick(GetParam()));
  const Filter filter = index.filter(id_range(0, 1000, 2));
  std::atomic<bool> done = false;
  std::atomic<int> searches = 0;
  const auto search = [&](const SearchOptions& options) {
    for (; !done; ++searches) {
      const Result result = index.search(queries.view(), options);
      for (std::size_t i = 0; i < result.ids.size(); ++i) {
        ASSERT_GE(result.ids[i], 0);
        ASSERT_TRUE(options.allow == nullptr || result.ids[i] % 2 == 0);
        ASSERT_NEAR(result.distances[i],
                    distance(queries.row(i / 10), rows.row(result.ids[i]), Metric::l2), 1e-5);
      }
      ASSERT_EQ(index.info().size % 100, 0U);  // Each change is seen whole.
      ASSERT_FALSE(index.neighbors(650).empty());
      std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
  };
  std::thread walking(search, SearchOptions{.alpha = 1.1, .threads = 2});
  std::thread filtering(search, SearchOptions{.allow = &filter});

  int during_add = 0;
  for (Id round = 0; round < 3; ++round) {
    // Searches get their turns while the add is at work, or this would wait for ever.
    const auto await_searches = [&](const Progress& progress) {
      if (progress.stage != "linking") return true;
      for (const int before = searches; searches < before + 3 && !HasFailure();) {
        std::this_thread::yield();
      }
      return ++during_add > 0;
    };
    index.add(rows.view().slice(700 + 300 * round, 300), {}, {.progress = await_searches});
    index.remove(id_range(200 * round, 200));
    EXPECT_EQ(graph_fault(index), "");
  }
  index.compact();
  index.remove(id_range(1500, 100));  // Too few are left to calibrate, which is slow.
  index.certify(0.02);
  done = true;
  walking.join();
  filtering.join();
  EXPECT_GE(during_add, 3);
}

TEST_P(Concurrency, UpdatesOfOneFileLoseNothing) {
  const Folder folder;
  const Matrix rows = gaussian(40, 4, 1);
  Index(4, {.kind = GetParam()}).save(folder.path / "index");
  const auto add_all = [&](Id first) {
    for (Id id = first; id < 40; id += 2) {
      Index::update(folder.path / "index", [&](Index& index) {
        index.add(rows.view().slice(id, 1), {.ids = id_range(id, 1)});
      });
    }
  };
  std::thread other(add_all, 0);
  add_all(1);
  other.join();
  EXPECT_EQ(Index::load(folder.path / "index").ids(), id_range(0, 40));
}

TEST(ConcurrentSave, WaitsForAnUpdateAndThenReplacesIt) {
  const Folder folder;
  const Matrix rows = gaussian(7, 4, 1);
  Index(4).save(folder.path / "index");
  std::atomic<bool> waiting = false;
  std::thread saver;
  Index::update(folder.path / "index", [&](Index& index) {
    saver = std::thread([&] {
      double last = 0;
      const auto watch = [&](const Progress& progress) {
        if (progress.stage.starts_with("waiting")) waiting = true;
        EXPECT_GE(progress.fraction, last);
        last = progress.fraction;
        return true;
      };
      Index::build(rows.view()).save(folder.path / "index", {.progress = watch});
      waiting = true;
    });
    while (!waiting) std::this_thread::yield();
    index.add(rows.view().slice(0, 1));
  });
  saver.join();
  EXPECT_EQ(Index::load(folder.path / "index").size(), 7U);
}

TEST(ConcurrentScans, ShareAProjectionWhileAMappedIndexChanges) {
  const Folder folder;
  const Matrix rows = low_rank(4300, 96, 3, 1);
  Index::build(rows.view().slice(0, 4100), {.kind = Kind::graph, .degree = 4, .candidates = 4})
      .save(folder.path / "index");
  Index index = Index::load(folder.path / "index", {.mmap = true});
  std::atomic<bool> done = false;
  const auto scan = [&] {
    do {
      ASSERT_EQ(index.within(rows.view().slice(0, 8), 0, {.exact = true}).ids, id_range(0, 8));
    } while (!done);
  };
  std::thread first(scan);
  std::thread second(scan);
  for (const std::size_t at : {4100, 4200}) index.add(rows.view().slice(at, 100));
  done = true;
  first.join();
  second.join();
}

TEST(ConcurrentScans, AChangeDoesNotWaitForTheProjection) {
  const Matrix rows = low_rank(4110, 96, 3, 1);
  Index index =
      Index::build(rows.view().slice(0, 4100), {.kind = Kind::graph, .degree = 4, .candidates = 4});
  // The search reports first as it starts on the projection. Under the lock, this would never end.
  const auto add_meanwhile = [&](const Progress&) {
    if (index.size() == 4100) std::thread([&] { index.add(rows.view().slice(4100, 10)); }).join();
    return true;
  };
  const std::size_t without = index.nbytes();
  // Only the calling thread reports, and helpers might leave it no work.
  const Result result =
      index.search(rows.view().slice(4100, 10),
                   {.k = 1, .exact = true, .threads = 1, .progress = add_meanwhile});
  EXPECT_EQ(result.ids, id_range(4100, 10));
  EXPECT_GT(index.nbytes(), without + 4100 * 32);
}

TEST(ConcurrentLock, AWriterThatWaitsForALengthyReaderLetsBriefOnesIn) {
  ReadWriteLock lock;
  std::atomic<bool> asked = false;
  std::atomic<bool> written = false;
  std::thread writer;
  {
    const ReadLock scan(lock, Stay::lengthy);
    writer = std::thread([&] {
      asked = true;
      const WriteLock change(lock);
      written = true;
    });
    while (!asked) std::this_thread::yield();
    // With one gate for both, this would wait for ever.
    std::thread([&] {
      for (int i = 0; i < 50; ++i) {
        const ReadLock walk(lock, Stay::brief);
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
      }
    }).join();
    EXPECT_FALSE(written);
  }
  writer.join();
  EXPECT_TRUE(written);
}

TEST(Fork, AChildSearchesAndBuildsOnItsOwnThreads) {
  const Matrix rows = gaussian(500, 8, 1);
  const Index index = Index::build(rows.view(), {.threads = 2});
  const pid_t child = ::fork();
  if (child == 0) {
    ::alarm(60);
    const bool found = index.search(rows.view(), {.k = 1, .threads = 2}).ids == id_range(0, 500);
    ::_exit(found && Index::build(rows.view(), {.threads = 2}).size() == 500 ? 0 : 1);
  }
  int status = -1;
  ::waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

}  // namespace
}  // namespace deltaemg::test
