// The audit beside threads, changes, files and fork. Its recalls are tested from Python.
#include <gtest/gtest.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <thread>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

/// Most rows are of low rank, and easy. The unlike queries all fall among the few hard ones.
Matrix hard_rows(std::size_t count, int seed) { return gaussian(count, 96, seed).mapped(3, 6); }

Matrix mixed_rows() {
  Matrix rows = low_rank(3500, 96, 5, 1);
  rows.append(hard_rows(500, 7).values);
  return rows;
}

class ConcurrentAudit : public testing::Test {
 protected:
  static Matrix rows(std::size_t count, int seed) { return low_rank(count, 96, 5, seed); }
  static const std::string& saved() {
    static const std::string bytes =
        Index::build(mixed_rows().view(), quick(Kind::quantized)).serialize();
    return bytes;
  }

  Index index_ = Index::deserialize(saved());
  const Matrix unlike_ = hard_rows(300, 2);
  const SearchOptions options_{.recall = 0.95};
};

TEST_F(ConcurrentAudit, DecidesAlikeOnAnyThreads) {
  Index other = Index::deserialize(saved());
  const Result alone = index_.search(unlike_.view(), {.recall = 0.95, .threads = 1});
  EXPECT_EQ(alone.ids, other.search(unlike_.view(), {.recall = 0.95, .threads = 3}).ids);
  EXPECT_TRUE(index_.audit().tightened);
  EXPECT_EQ(index_.audit().checked, other.audit().checked);
  EXPECT_TRUE(index_.serialize() == other.serialize());
}

TEST_F(ConcurrentAudit, GoesOnBesideSearchesChangesAndSaves) {
  const auto search = [&](std::size_t first) {
    for (std::size_t row = first; row < unlike_.rows(); row += 10) {
      EXPECT_GE(index_.search(unlike_.view().slice(row, 5), options_).ids.back(), 0);
    }
  };
  std::thread first(search, 0);
  std::thread second(search, 5);
  index_.add(rows(100, 3).view());
  index_.remove(id_range(0, 50));
  EXPECT_EQ(Index::deserialize(index_.serialize()).size(), 4050U);
  first.join();
  second.join();
  EXPECT_EQ(index_.audit().queries, unlike_.rows());
  EXPECT_TRUE(index_.audit().tightened);
}

TEST_F(ConcurrentAudit, AMappedFileKeepsTheSettingsAndNoQuery) {
  const Folder folder;
  const Result before = index_.search(unlike_.view(), {.recall = 0.95, .audit = false});
  const Result tight = index_.search(unlike_.view(), options_);
  EXPECT_NE(tight.ids, before.ids);
  index_.save(folder.path / "index");
  EXPECT_LT(std::filesystem::file_size(folder.path / "index"), saved().size() + 8192);

  Index mapped = Index::load(folder.path / "index", {.mmap = true});
  EXPECT_TRUE(mapped.audit().tightened);
  static_cast<void>(mapped.search(unlike_.view(), options_));
  EXPECT_TRUE(mapped.audit().tightened);
  EXPECT_EQ(mapped.search(unlike_.view(), {.recall = 0.95, .audit = "off"}).ids, before.ids);
  EXPECT_TRUE(mapped.info().mapped);
  mapped.calibrate();
  EXPECT_FALSE(mapped.audit().tightened);
}

TEST(Fork, AChildAuditsByItself) {
  const Index index = Index::build(mixed_rows().view(), quick(Kind::quantized));
  const Matrix unlike = hard_rows(300, 2);
  static_cast<void>(index.search(unlike.view().slice(0, 8), {.recall = 0.95, .threads = 2}));
  const pid_t child = ::fork();
  if (child == 0) {
    ::alarm(60);
    static_cast<void>(index.search(unlike.view(), {.recall = 0.95, .threads = 2}));
    ::_exit(index.audit().tightened ? 0 : 1);
  }
  int status = -1;
  ::waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
  EXPECT_FALSE(index.audit().tightened);
}

TEST(AuditOption, IsRefusedWhereItMeansNothing) {
  EXPECT_THROW(validate(SearchOptions{.alpha = 1.1, .audit = "adapt"}), InvalidArgument);
  EXPECT_THROW(validate(SearchOptions{.exact = true, .audit = Audit::adapt}), InvalidArgument);
  EXPECT_THROW(validate(SearchOptions{.audit = "maybe"}), InvalidArgument);
}

}  // namespace
}  // namespace deltaemg::test
