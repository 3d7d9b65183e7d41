// Indexes that lie partly in their file: the compact kind, and any kind under a budget.
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmath>
#include <thread>

#include "base/file.hpp"
#include "support/index_bytes.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

constexpr std::size_t kStoredRows = 9000;
constexpr std::size_t kStoredDim = 96;

const Matrix& stored() {
  static const Matrix rows = low_rank(kStoredRows, kStoredDim, 12, 1);
  return rows;
}

const Matrix& asked() {
  static const Matrix rows = low_rank(100, kStoredDim, 12, 2);
  return rows;
}

/// The least budget that the call's refusal of a tiny one names.
template <class Call>
std::size_t least_budget(Call call, std::size_t tiny = 1000) {
  const std::string message = error_of<InvalidArgument>([&] { call(tiny); });
  const std::string_view lead = "the least that works is ";
  const std::size_t at = message.find(lead);
  if (at == std::string::npos) throw std::runtime_error("it names no budget: " + message);
  return parse_bytes(message.substr(at + lead.size()));
}

class InFile : public testing::TestWithParam<Kind> {
 protected:
  void SetUp() override {
    static std::map<Kind, std::string> saved;
    if (!saved.contains(GetParam()))
      saved[GetParam()] = Index::build(stored().view(), {.kind = GetParam()}).serialize();
    write_bytes(path_, bytes_ = saved[GetParam()]);
    least_ = least_budget([&](std::size_t memory) { return load(memory); });
  }

  [[nodiscard]] Index load(std::size_t memory) const {
    return Index::load(path_, {.memory = memory});
  }
  [[nodiscard]] std::size_t least_for_changes() const {
    return least_budget([&](std::size_t memory) { load(memory).remove(id_range(0, 1)); }, least_);
  }

  Folder folder_;
  std::filesystem::path path_ = folder_.path / "index";
  std::string bytes_;
  std::size_t least_ = 0;
  Model model_{stored(), Metric::l2};
};
INSTANTIATE_TEST_SUITE_P(Compact, InFile, testing::Values(Kind::compact));
INSTANTIATE_TEST_SUITE_P(SLOW_OtherKinds, InFile, testing::Values(Kind::quantized, Kind::graph));

TEST_P(InFile, TheLeastBudgetAnswersAsMemoryDoes) {
  const Index whole = Index::deserialize(bytes_);
  const Index index = load(least_);
  EXPECT_LT(index.nbytes(), stored().values.size());
  EXPECT_EQ(index.info().memory, least_);
  const Result walked = index.search(asked().view(), {.alpha = 1.1});
  EXPECT_EQ(walked.ids, whole.search(asked().view(), {.alpha = 1.1}).ids);
  EXPECT_GT(walked.stats.expanded, 0U);
  EXPECT_GT(walked.stats.reads, 0U);

  const Grade promised = grade(model_, asked(), index.search(asked().view(), {.recall = 0.95}));
  EXPECT_EQ(promised.fault, "");
  EXPECT_GT(promised.recall, 0.93);
  const Matrix few = asked().slice(0, 10);
  EXPECT_NEAR(grade(model_, few, index.search(few.view(), {.exact = true})).recall, 1, 1e-9);
  EXPECT_EQ(index.within(few.view(), 12, {.exact = true}).ids,
            whole.within(few.view(), 12, {.exact = true}).ids);
  const std::vector<Id> some = id_range(1, kStoredRows / 7, 7);
  const Filter filter(some);
  EXPECT_GT(
      grade(model_.keeping(some), asked(), index.search(asked().view(), {.allow = &filter})).recall,
      0.97);
  EXPECT_EQ(index.get(some), whole.get(some));
  EXPECT_TRUE(index.serialize() == whole.serialize());
}

TEST(SimilarQueries, ShareTheirReadsAndKeepTheirAnswers) {
  const Folder folder;
  const Matrix rows = stored().slice(0, 3000);
  Index::build(rows.view(), quick(Kind::compact)).save(folder.path / "index");
  const Index index = Index::load(folder.path / "index");
  // Queries near the same centre lie 100 rows apart, and there are more than one block of them.
  Matrix queries = around(asked(), 0.01, 8500, 4);
  const SearchOptions walk{.alpha = 1.05, .threads = 1};
  const Result together = index.search(queries.view(), walk);
  std::vector<Id> ids;
  Stats apart;
  for (std::size_t first = 0; first < queries.rows(); first += 100) {
    const Result some = index.search(queries.view().slice(first, 100), walk);
    ids.insert(ids.end(), some.ids.begin(), some.ids.end());
    apart.reads += some.stats.reads;
    apart.expanded += some.stats.expanded;
  }
  EXPECT_EQ(together.ids, ids);
  EXPECT_GT(apart.expanded, 0U);
  EXPECT_EQ(together.stats.expanded, apart.expanded);
  EXPECT_LT(together.stats.reads, apart.reads / 4);

  for (std::size_t row = 700; row < 1000; ++row) queries.row(row)[5] = std::nanf("");
  EXPECT_NE(error_of<InvalidArgument>([&] {
              return index.search(queries.view(), walk);
            }).find("row 700,"),
            std::string::npos);
}

TEST(SimilarQueries, SLOW_KeepThePromiseWhereTheAuditTightensWithinTheirBatch) {
  const Matrix rows = low_rank(3000, 128, 5, 1);
  const Folder folder;
  Index::build(rows.view(), quick(Kind::compact)).save(folder.path / "index");
  const Index index = Index::load(folder.path / "index");
  const Model model(rows, Metric::l2);
  const Matrix unlike = gaussian(1000, 128, 2).mapped(3);
  const Result loose = index.search(unlike.view(), {.recall = 0.95, .audit = false});
  ASSERT_LT(grade(model, unlike, loose).recall, 0.95);
  const Result audited = index.search(unlike.view(), {.recall = 0.95});
  EXPECT_TRUE(index.audit().tightened);
  EXPECT_GT(audited.stats.expanded, 0U);
  EXPECT_GE(grade(model, unlike, audited).recall, 0.95);
}

TEST_P(InFile, DamageAndTruncationGiveErrors) {
  const Matrix query = stored().slice(0, 1);
  for (const auto& [entry, checked_bytes] : directory_of(bytes_)) {
    if (entry.name() != section::kBlocks.tag && entry.name() != section::kVectors.tag) continue;
    std::string damaged = bytes_;
    for (std::size_t at = 7; at < entry.bytes; at += 64) damaged[entry.offset + at] ^= 1;
    write_bytes(path_, damaged);
    const Index index = load(least_);
    const auto search = [&] { return index.search(query.view(), {.alpha = 1.1}); };
    EXPECT_NE(error_of<FormatError>(search).find("does not match its checksum"), std::string::npos);
    EXPECT_THROW(static_cast<void>(index.search(asked().view())), FormatError);
    std::filesystem::resize_file(path_, entry.offset);
    EXPECT_NE(error_of<FormatError>(search).find("cut short"), std::string::npos);
  }
}

TEST_P(InFile, ChangesSpillAndLeaveTheFile) {
  Index index = load(least_for_changes() + 200'000);
  const Matrix more = low_rank(300, kStoredDim, 12, 3);
  const std::vector<Id> ids = id_range(kStoredRows - 100, more.rows());
  std::jthread searches([&](const std::stop_token& stop) {
    while (!stop.stop_requested())
      EXPECT_EQ(index.search(asked().view().slice(0, 4), {.threads = 1}).ids.size(), 40U);
  });
  index.add(more.view(), {ids});
  searches = {};
  model_.add(more, ids);
  index.remove(id_range(0, 1000));
  for (const Id id : id_range(0, 1000)) model_.vectors.erase(id);
  EXPECT_LT(index.nbytes(), stored().values.size());
  EXPECT_TRUE(read_bytes(path_) == bytes_);
  EXPECT_EQ(folder_.file_count(), 1U);
  EXPECT_EQ(index.get(ids), more.values);

  index.save(path_);
  Index::verify(path_);
  for (const Index* changed : {&index, &(index = Index::load(path_))}) {
    const Result result = changed->search(asked().view(), {.alpha = 1.3});
    EXPECT_GT(grade(model_, asked(), result).recall, 0.97);
    EXPECT_EQ(result.stats.scanned, 0U);
  }
  EXPECT_EQ(graph_fault(index), "");
}

/// The disk is full once so many more writes to temporary files have been made.
class FillingDisk : public FileSystem {
 public:
  explicit FillingDisk(long writes) : left_(writes) { replace(this); }
  ~FillingDisk() override { replace(nullptr); }

  ssize_t pwrite(int descriptor, const void* data, std::size_t size, off_t offset) override {
    errno = ENOSPC;
    return left_-- <= 0 ? -1 : FileSystem::pwrite(descriptor, data, size, offset);
  }

 private:
  std::atomic<long> left_;
};

TEST_P(InFile, AChangeOnAFullDiskChangesNothing) {
  Index index = load(least_for_changes() + 200'000);
  const Matrix more = low_rank(20, kStoredDim, 12, 3);
  for (const long writes : {0, 30, 100}) {
    const FillingDisk disk(writes);
    EXPECT_THROW(index.add(more.view()), IoError);
    EXPECT_EQ(index.size(), kStoredRows);
  }
  model_.add(more, index.add(more.view()));
  EXPECT_GT(grade(model_, more, index.search(more.view(), {.alpha = 1.3})).recall, 0.97);
  EXPECT_EQ(graph_fault(Index::deserialize(index.serialize())), "");
}

TEST_P(InFile, SLOW_ABuildInAFileKeepsThePromise) {
  // One kind asks for Algorithm 4.
  BuildOptions options{.kind = GetParam()};
  if (GetParam() == Kind::graph) options.iterations = 2;
  const auto build = [&](std::size_t memory) {
    Index::build_file(in_batches(stored()), path_, options, memory);
  };
  const std::size_t least = least_budget(build);
  for (const long writes : {200, 2000}) {
    const FillingDisk disk(writes);
    EXPECT_THROW(build(least), IoError);
  }
  EXPECT_TRUE(read_bytes(path_) == bytes_);
  build(least);
  EXPECT_EQ(folder_.file_count(), 1U);
  EXPECT_FALSE(read_bytes(path_) == bytes_);
  const Index index = Index::load(path_);
  EXPECT_EQ(graph_fault(index), "");
  EXPECT_EQ(index.get(id_range(0, kStoredRows)), stored().values);
  const Result walked = index.search(asked().view(), {.alpha = 1.3});
  EXPECT_GT(grade(model_, asked(), walked).recall, 0.97);
  const Result whole = Index::deserialize(bytes_).search(asked().view(), {.alpha = 1.3});
  EXPECT_LT(walked.stats.expanded, whole.stats.expanded * 5 / 4);
  EXPECT_GT(grade(model_, asked(), index.search(asked().view())).recall, 0.98);
}

TEST(BuildFile, SLOW_GivesTheFileOfABuildInMemory) {
  const Folder folder;
  Matrix rows = gaussian(800, 8, 1).mapped(20, 100).rounded();
  rows.append(gaussian(900, 8, 2).values);  // The rows that were kept as bytes must be widened.
  Index::build_file(in_batches(rows), folder.path / "index");
  EXPECT_TRUE(read_bytes(folder.path / "index") == Index::build(rows.view()).serialize());

  rows.row(1500)[0] = std::nanf("");
  EXPECT_NE(error_of<InvalidArgument>([&] {
              Index::build_file(in_batches(rows), folder.path / "other");
            }).find("1500"),
            std::string::npos);
  EXPECT_EQ(folder.file_count(), 1U);
}

TEST(BuildFile, AKillLeavesTheOldFileAndTheNextRunClearsUp) {
  const Folder folder;
  const Matrix rows = gaussian(800, 8, 1);
  write_bytes(folder.path / "index", "old");
  const pid_t child = ::fork();
  if (child == 0) {
    Index::build_file(
        [&](const auto& take) {
          take(rows.view(), {});
          ::_exit(0);
        },
        folder.path / "index");
  }
  ::waitpid(child, nullptr, 0);
  EXPECT_EQ(read_bytes(folder.path / "index"), "old");
  EXPECT_EQ(folder.file_count(), 2U);
  Index::build_file(in_batches(rows), folder.path / "index");
  EXPECT_EQ(folder.file_count(), 1U);
}

TEST(CompactKind, SLOW_KeepsOnlyItsCodesInMemory) {
  const Folder folder;
  const Matrix rows = low_rank(3000, 384, 24, 1);
  const Matrix queries = low_rank(50, 384, 24, 2);
  for (const Metric metric : kMetrics) {
    const std::int64_t bits = 1 + 3 * static_cast<int>(metric);
    Index::build(rows.view(), {.metric = metric, .kind = Kind::compact, .bits = bits})
        .save(folder.path / "index");
    const Index index = Index::load(folder.path / "index");
    EXPECT_EQ(index.info().bits, bits);
    EXPECT_LT(index.nbytes(), rows.rows() * (384 * bits / 8 + 350));
    const Result result = index.search(queries.view(), {.alpha = 1.3});
    const Grade graded = grade({rows, metric}, queries, result);
    EXPECT_EQ(graded.fault, "");
    EXPECT_GT(graded.recall, 0.95);
    EXPECT_GT(result.stats.expanded, 0U);
    EXPECT_GT(result.stats.reads, 5 * queries.rows());
  }
}

TEST(CompactKind, SLOW_AQueryReadsLittleWhateverLiesInTheFile) {
  const Matrix rows = low_rank(17'000, kStoredDim, 12, 1);
  const Folder folder;
  const std::filesystem::path path = folder.path / "index";
  Index::build(rows.view(), {.kind = Kind::compact}).save(path);
  const auto load = [&](std::size_t memory) { return Index::load(path, {.memory = memory}); };
  const Model model(rows, Metric::l2);

  // The clusters' codes are the smaller array, and so get into memory first.
  std::size_t memory = least_budget(load);
  const auto next_step = [&] {
    const std::size_t before = load(memory).nbytes();
    while (load(memory += 40'000).nbytes() < before + 40'000) continue;
    return load(memory);
  };
  const Result sparing = next_step().search(asked().view(), {.recall = 0.95, .audit = Audit::off});
  EXPECT_EQ(sparing.stats.partitioned, asked().rows());
  EXPECT_EQ(grade(model, asked(), sparing).fault, "");
  EXPECT_GT(grade(model, asked(), sparing).recall, 0.94);
  EXPECT_LT(sparing.stats.reads, 90 * asked().rows());  // By their codes, it takes 120.

  // Then the blocks take their place. A first query gets the deep search, of all 128 clusters.
  const Matrix first = asked().slice(0, 1);
  const Result deep = next_step().search(first.view(), {.recall = 0.99});
  EXPECT_EQ(deep.stats.partitioned, 1U);
  EXPECT_GE(deep.stats.exact_distances, rows.rows());
  EXPECT_NEAR(grade(model, first, deep).recall, 1, 1e-9);
  EXPECT_LT(deep.stats.reads, 48U);
}

TEST(CompactKind, OptionsThatCannotBeHonouredAreRefused) {
  EXPECT_THROW(Index(4, {.bits = 4}), InvalidArgument);
  EXPECT_THROW(Index(4, {.kind = Kind::compact, .bits = 9}), InvalidArgument);
  EXPECT_THROW(static_cast<void>(Index::load("index", {.mmap = true, .memory = 1 << 30})),
               InvalidArgument);
}

}  // namespace
}  // namespace deltaemg::test
