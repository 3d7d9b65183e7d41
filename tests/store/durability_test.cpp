// Power cuts, kills, a full disk and damaged files.
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <random>
#include <set>

#include "store/forgetful_disk.hpp"
#include "store/small_store.hpp"
#include "store/sqlite.hpp"

namespace deltaemg::test {
namespace {

namespace fs = std::filesystem;

std::vector<fs::path> segments_in(const fs::path& folder) {
  std::vector<fs::path> files;
  for (const auto& file : fs::directory_iterator(folder)) {
    if (file.path().extension() == ".demg") files.push_back(file);
  }
  return files;
}

TEST(StoreDurability, SLOW_APowerCutLosesNoCommitAndLeavesNoHalfOfOne) {
  const SmallStores small;
  const Folder folder;
  std::vector<std::map<std::string, std::string>> states(1);
  std::atomic<std::size_t> returned = 0;  // Calls, of which `open` is the first.
  std::map<ForgetfulDisk::Image, std::pair<std::size_t, std::size_t>> cuts;
  {
    const ForgetfulDisk disk(folder.path / "store", [&](const ForgetfulDisk::Image& image) {
      cuts.try_emplace(image, returned.load(), 0).first->second.second = returned;
    });
    Store store = Store::open(folder.path / "store", {.dim = 4});
    for (std::size_t step = 0; ++returned <= 14; ++step) {
      Store::Transaction transaction = store.transaction();
      store.remove_keys(numbered_keys(9 * step, 4));
      add_numbered(store, gaussian(step == 6 ? 120 : 15, 4, step), 10 * step + 5);
      states.push_back(contents_of(store));
      transaction.commit();
      if (step == 9) await_upkeep(store);
    }
    store.compact();
  }
  EXPECT_GT(cuts.size(), 40U);
  for (const auto& [image, calls] : cuts) {
    const Folder left;
    for (const auto& [name, bytes] : image) write_bytes(left.path / name, bytes);
    const auto [first, last] = calls;
    if (last == 0 && !Store::exists(left.path)) continue;
    const Store store = Store::open(left.path, {.readonly = true});
    store.verify();
    const auto state =
        static_cast<std::size_t>(std::ranges::find(states, contents_of(store)) - states.begin());
    ASSERT_LT(state, states.size());
    ASSERT_GE(state + 1, last);
    ASSERT_LE(state, first);
  }
}

constexpr std::size_t kKilledWriters = 3;
constexpr std::size_t kRowsOfAWriter = 30;

/// Its transaction number n replaces a third of its rows, and stamps them with n.
void write_round(Store& store, std::size_t writer, std::size_t round) {
  const std::size_t first = 1000 * writer + round % 3 * (kRowsOfAWriter / 3);
  const Keys keys = numbered_keys(first, kRowsOfAWriter / 3);
  Store::Transaction transaction = store.transaction();
  store.remove_keys(keys);
  add_numbered(store, gaussian(keys.size(), 4, round), first);
  const Column stamps{.name = "n", .integers = std::vector(keys.size(), static_cast<Id>(round))};
  store.set_attributes(keys, {&stamps, 1});
  transaction.commit();
}

/// The writer's last round, which must be whole, as must the two before it.
std::size_t last_round(const Store& store, std::size_t writer) {
  const Keys keys = numbered_keys(1000 * writer, kRowsOfAWriter);
  const Table rows = store.rows({.rows = {.keys = keys, .vectors = true}});
  EXPECT_EQ(rows.keys.size(), kRowsOfAWriter);
  const std::vector<Id>& rounds = rows.attributes.at(0).integers;
  const auto last = static_cast<std::size_t>(std::ranges::max(rounds));
  for (std::size_t row = 0; row < rows.keys.size(); ++row) {
    const std::size_t place = std::stoul(rows.keys[row]) % 1000;
    const std::size_t round = last - (last + 3 - place / (kRowsOfAWriter / 3)) % 3;
    EXPECT_EQ(rounds[row], round);
    EXPECT_EQ(rows.vectors[4 * row],
              gaussian(kRowsOfAWriter / 3, 4, round).row(place % (kRowsOfAWriter / 3))[0]);
  }
  return last;
}

TEST(StoreDurability, SLOW_ForkedWritersThatAreKilledLoseNothing) {
  const SmallStores small;
  const Folder folder;
  Store store = Store::open(folder.path, {.dim = 4});
  auto* returned = static_cast<std::atomic<std::size_t>*>(
      ::mmap(nullptr, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
  const auto start = [&](std::size_t writer) {
    std::size_t round = last_round(store, writer);
    EXPECT_GE(round, returned[writer]);
    const pid_t child = ::fork();
    if (child != 0) return child;
    try {
      for (;; returned[writer] = round) {
        write_round(store, writer, ++round);
        if (round % 23 == 0) store.compact();
      }
    } catch (const std::exception& error) {
      std::fputs(error.what(), stderr);
    }
    ::_exit(1);
  };
  const auto kill = [](pid_t child) {
    ASSERT_GT(child, 0);  // A failed fork gives -1, which would mean every process.
    int status = 0;
    ::kill(child, SIGKILL);
    ::waitpid(child, &status, 0);
    EXPECT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL) << status;
  };
  std::array<pid_t, kKilledWriters> children{};
  for (std::size_t writer = 0; writer < kKilledWriters; ++writer) {
    for (std::size_t round = 0; round < 3; ++round) write_round(store, writer, round);
    children[writer] = start(writer);
  }
  std::mt19937 random(1);
  for (std::size_t kills = 0; (kills < 40 || returned[0] < 50) && !HasFailure(); ++kills) {
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 40'000));
    const std::size_t writer = random() % kKilledWriters;
    EXPECT_EQ(store.search(gaussian(1, 4, kills).view(), {.k = 200}).keys.size(),
              kKilledWriters * kRowsOfAWriter);
    kill(children[writer]);
    children[writer] = start(writer);
  }
  std::ranges::for_each(children, kill);
  for (std::size_t writer = 0; writer < kKilledWriters; ++writer)
    EXPECT_GE(last_round(store, writer), returned[writer]);
  store.verify();
  store.compact();
  EXPECT_EQ(segments_in(folder.path).size(), 1U);
  EXPECT_EQ(folder.file_count(), 8U);
  ::munmap(returned, 4096);
}

TEST(StoreDurability, AFullDiskChangesNothing) {
  const SmallStores small;
  const Folder folder;
  Store store = Store::open(folder.path, {.dim = 256});
  add_numbered(store, gaussian(10, 256, 1), 0);
  store.compact();
  const auto before = contents_of(store);
  rlimit usual{};
  ::getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit tight{60'000, usual.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  ::setrlimit(RLIMIT_FSIZE, &tight);
  // The first goes into the log, and the second straight into a segment.
  std::vector<std::string> errors;
  for (const std::size_t rows : {80, 200})
    errors.push_back(error_of<IoError>([&] { add_numbered(store, gaussian(rows, 256, 2), 5); }));
  ::setrlimit(RLIMIT_FSIZE, &usual);
  std::signal(SIGXFSZ, handler);
  for (const std::string& error : errors)
    EXPECT_NE(error.find("File too large"), std::string::npos) << error;
  EXPECT_EQ(contents_of(store), before);
  EXPECT_EQ(folder.file_count(), 8U);
  add_numbered(store, gaussian(80, 256, 2), 5);
  EXPECT_EQ(store.size(), 85U);
  store.verify();
}

class DamagedStore : public testing::Test {
 protected:
  DamagedStore() {
    Store store = Store::open(path_, {.dim = 4});
    add_numbered(store, gaussian(100, 4, 1), 0);
    store.compact();
    add_numbered(store, logged_, 100);
  }

  /// It must be refused, even with a dimension to create a store by, and be left as it is.
  void expect_refusal(const std::string& cause) {
    const std::string database = read_bytes(path_ / "store.db");
    const std::size_t segments = segments_in(path_).size();
    const std::string error = error_of<FormatError>([&] {
      static_cast<void>(Store::open(path_, {.dim = 4}).search(logged_.view(), {.k = 200}));
    });
    EXPECT_NE(error.find(cause), std::string::npos) << error;
    EXPECT_EQ(read_bytes(path_ / "store.db"), database);
    EXPECT_EQ(segments_in(path_).size(), segments);
  }

  void flip(const fs::path& file, std::string_view at) {
    std::string bytes = read_bytes(file);
    bytes.at(bytes.find(at)) ^= 1;
    write_bytes(file, bytes);
  }

  const Folder folder_;
  const fs::path path_ = folder_.path / "store";
  const Matrix logged_ = gaussian(1, 4, 2);
};

TEST_F(DamagedStore, WithoutASegment) {
  const Store open = Store::open(path_);
  fs::remove(segments_in(path_)[0]);
  EXPECT_EQ(open.search(logged_.view()).keys.size(), 10U);
  EXPECT_NE(error_of<FormatError>([&] { open.verify(); }).find("lost a file"), std::string::npos);
}

TEST_F(DamagedStore, WithoutItsFiles) {
  fs::remove(segments_in(path_)[0]);
  expect_refusal("lost a file");
  write_bytes(path_ / "store.db", "");
  expect_refusal("missing or empty");
  fs::remove(path_ / "store.db");
  expect_refusal("missing or empty");
}

TEST_F(DamagedStore, WithoutItsLatestCommit) {
  const std::string before = read_bytes(path_ / "store.db");
  Store::open(path_).remove_where("n = 3");
  write_bytes(path_ / "store.db", before);
  expect_refusal("lost its latest commits");
  fs::remove(path_ / "writer.lock");
  EXPECT_EQ(Store::open(path_).size(), 101U);
}

TEST_F(DamagedStore, WithAFlippedBit) {
  const auto bytes_of = [](const Matrix& rows) {
    return std::string(reinterpret_cast<const char*>(rows.values.data()), 16);
  };
  for (const auto& [file, at, cause] :
       {std::tuple{path_ / "store.db", bytes_of(logged_), "log"},
        {path_ / "store.db", "text secret77x", "checksum"},
        {path_ / "store.db", "SQLite format", "not a database"},
        {segments_in(path_)[0], bytes_of(gaussian(100, 4, 1)), "damaged"}}) {
    const std::string sound = read_bytes(file);
    flip(file, at);
    expect_refusal(cause);
    EXPECT_THROW(Store::open(path_).verify(), FormatError);
    write_bytes(file, sound);
  }
}

TEST_F(DamagedStore, WithAWordMissingFromItsIndex) {
  store::Database(path_ / "store.db", store::Database::Access::write)
      .run("INSERT INTO words(words, rowid, text) VALUES ('delete', 16386, 'text')");
  EXPECT_NE(error_of<FormatError>([&] { Store::open(path_).verify(); }).find("keyword index"),
            std::string::npos);
}

TEST_F(DamagedStore, OfANewerFormat) {
  store::Database(path_ / "store.db", store::Database::Access::write)
      .run("PRAGMA user_version = 2");
  expect_refusal("upgrade deltaemg");
}

TEST(StoreDurability, CompactErasesWhatWasRemoved) {
  const SmallStores small;
  const Folder folder;
  const Matrix rows = gaussian(310, 4, 1);
  Store store = Store::open(folder.path, {.dim = 4});
  const Store reader = Store::open(folder.path, {.readonly = true});
  for (std::size_t first = 0; first < 310; first += 10)
    add_numbered(store, rows.slice(first, 10), first);
  EXPECT_EQ(reader.search(rows.view()).keys.size(), 3100U);
  store.remove_keys(Keys{"7", "309"});
  const Keys replaced{"150"};
  store.add(gaussian(1, 4, 2).view(), {replaced, StoredTexts{"another"}});
  EXPECT_EQ(store.info().removed, 3U);
  store.compact();
  EXPECT_EQ(store.info().removed, 0U);
  std::string all;
  for (const auto& file : fs::directory_iterator(folder.path)) all += read_bytes(file);
  for (const std::size_t row : {7, 8, 150, 309}) {
    for (const std::string& trace :
         {"secret" + std::to_string(row) + "x",
          std::string(reinterpret_cast<const char*>(rows.row(row).data()), 16)})
      EXPECT_EQ(all.find(trace) != std::string::npos, row == 8) << row;
  }
}

}  // namespace
}  // namespace deltaemg::test
