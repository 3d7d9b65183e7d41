// Damaged files, and saves that fail or are cut short.
#include "base/file.hpp"

#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <random>
#include <thread>

#include "support/index_bytes.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

namespace fs = std::filesystem;

/// Small, but with something in every section that a small index can fill.
Index small_index(Kind kind) {
  Matrix rows = gaussian(kind == Kind::graph ? 12 : 5, 3, 1);
  rows.append(rows.slice(0, 1).values);
  const std::vector<std::string> labels(rows.rows(), "name");
  Index index = Index::build(rows.view(), {.kind = kind, .degree = kind == Kind::graph ? 2 : 32},
                             {.labels = labels});
  index.calibrate(rows.view());
  index.certify(0.3);
  return index;
}

class Files : public testing::TestWithParam<Kind> {
 protected:
  const Index index_ = small_index(GetParam());
  const std::string bytes_ = index_.serialize();
  const Folder folder_;
  const fs::path path_ = folder_.path / "mon índex é.demg";
};

INSTANTIATE_TEST_SUITE_P(Kinds, Files, testing::ValuesIn(kKinds));

TEST_P(Files, EveryChangedByteAndEveryTruncationIsRefused) {
  for (std::size_t at = 0; at < bytes_.size(); ++at) {
    std::string changed = bytes_;
    changed[at] = static_cast<char>(changed[at] ^ (1 << at % 8));
    ASSERT_THROW(static_cast<void>(Index::deserialize(changed)), FormatError) << at;
    ASSERT_THROW(static_cast<void>(Index::deserialize(bytes_.substr(0, at))), FormatError) << at;
  }
  EXPECT_THROW(static_cast<void>(Index::deserialize(bytes_ + '\0')), FormatError);
}

TEST_P(Files, ADamagedMappedFileStaysInBoundsAndIsFoundOut) {
  for (std::size_t at = 0; at < bytes_.size(); at += 7) {
    std::string changed = bytes_;
    changed[at] = static_cast<char>(~changed[at]);
    write_bytes(path_, changed);
    ASSERT_THROW(Index::verify(path_), FormatError) << at;
    const auto use = [&] {
      Index index = Index::load(path_, {.mmap = true});
      EXPECT_THROW(static_cast<void>(index.serialize()), FormatError);
      exercise(index);
    };
    ASSERT_THROW(use(), FormatError) << at;
  }
}

TEST_P(Files, RightChecksumsOverWrongContentsDoNoHarm) {
  std::mt19937 random(1);
  int refused = 0;
  for (std::size_t at = 16; at < bytes_.size();
       at += at < sizeof(FileHeader) + sizeof(SavedSettings) ? 1 : 3) {
    std::string changed = bytes_;
    changed[at] = static_cast<char>(random() % 2 == 0 ? random() : random() % 4);
    reseal(changed);
    try {
      Index index = Index::deserialize(changed);
      exercise(index);
    } catch (const FormatError&) {
      ++refused;
    }
  }
  EXPECT_GT(refused, 300);
}

TEST_P(Files, MessagesNameTheCause) {
  const auto message = [&](const std::string& bytes) {
    write_bytes(path_, bytes);
    return error_of<FormatError>([&] { return Index::load(path_, {.mmap = true}); })
        .substr(path_.string().size());
  };
  std::string newer = bytes_;
  newer[8] = 9;
  EXPECT_EQ(message(newer),
            " has format version 9, but this deltaemg reads up to version 3: upgrade deltaemg");
  EXPECT_EQ(message("1,2,3\n"), " is not a deltaemg index");
  EXPECT_EQ(message(""), " is not a deltaemg index");
  EXPECT_TRUE(
      message(bytes_.substr(0, 999)).starts_with(" is damaged: it is cut short: it has 999"));
  EXPECT_THROW(static_cast<void>(Index::load(folder_.path)), IoError);
}

TEST_P(Files, ChangingAMappedIndexLeavesItsFile) {
  index_.save(path_);
  Index index = Index::load(path_, {.mmap = true});
  EXPECT_TRUE(index.info().mapped);
  index.save(path_);  // Over the very file that it lies in.
  exercise(index);
  EXPECT_FALSE(index.info().mapped);
  EXPECT_TRUE(read_bytes(path_) == bytes_);
}

TEST_P(Files, AMappedIndexKeepsItsLabelsThroughAChange) {
  index_.save(path_);
  Index index = Index::load(path_, {.mmap = true});
  index.remove(id_range(1, 1));
  EXPECT_EQ(index.labels(id_range(2, 1))[0], "name");
}

TEST_P(Files, ASaveFromWithinAChangeIsRefused) {
  Index index = Index::deserialize(bytes_);
  const auto save = [&](const Progress&) {
    index.save(path_);
    return true;
  };
  EXPECT_THROW(index.remove(id_range(1, 1), {.progress = save}), InvalidArgument);
  EXPECT_EQ(index.remove(id_range(1, 1)), 1U);
}

TEST_P(Files, ASaveKeepsLinksAndPermissions) {
  write_bytes(folder_.path / "real", "old");
  fs::permissions(folder_.path / "real", fs::perms{0640});
  fs::create_symlink("real", path_);
  index_.save(path_);
  EXPECT_TRUE(fs::is_symlink(path_));
  EXPECT_EQ(fs::status(path_).permissions(), fs::perms{0640});
  EXPECT_TRUE(read_bytes(folder_.path / "real") == bytes_);
}

/// Writes half of what it is given, and fails, or ends the process, at one call.
class FaultyFileSystem : public FileSystem {
 public:
  FaultyFileSystem(int sound, bool dies) : left_(sound), dies_(dies) { replace(this); }
  ~FaultyFileSystem() override { replace(nullptr); }

  int open(const char* path, int flags, mode_t mode) override {
    return fails('o') ? -1 : FileSystem::open(path, flags, mode);
  }
  ssize_t write(int descriptor, const void* data, std::size_t size) override {
    return fails('w') ? -1 : FileSystem::write(descriptor, data, size > 500 ? size / 2 : size);
  }
  int fsync(int descriptor) override { return fails('s') ? -1 : FileSystem::fsync(descriptor); }
  int close(int descriptor) override {
    return FileSystem::close(descriptor) != 0 || fails('c') ? -1 : 0;
  }
  int rename(const char* from, const char* to) override {
    return fails('r') ? -1 : FileSystem::rename(from, to);
  }

  std::string calls;

 private:
  bool fails(char call) {
    calls += call;
    if (left_-- != 0) return false;
    if (dies_) ::_exit(0);
    errno = ENOSPC;
    return true;
  }

  int left_;
  bool dies_;
};

template <class Work>
pid_t in_child(Work work) noexcept {
  const pid_t child = ::fork();
  if (child != 0) return child;
  work();
  ::_exit(1);
}

int status_of(pid_t child) {
  int status = -1;
  ::waitpid(child, &status, 0);
  return status;
}

TEST_P(Files, EachFailedOrCutCallLeavesOneWholeFile) {
  std::string calls;
  {
    const FaultyFileSystem watching(-1, false);
    index_.save(path_);
    calls = watching.calls;
  }
  // What a power cut needs: the data is synced before the rename, and the folder after it.
  ASSERT_TRUE(calls.ends_with("wscros")) << calls;
  for (int call = 0; call < std::ssize(calls); ++call) {
    const std::string expected = call <= static_cast<int>(calls.find('r')) ? "old" : bytes_;
    const Folder folder;
    const fs::path path = folder.path / "index";
    write_bytes(path, "old");
    {
      const FaultyFileSystem failing(call, false);
      EXPECT_NE(error_of<IoError>([&] {
                  index_.save(path, {}, {.overwrite = true});
                }).find("No space left"),
                std::string::npos);
    }
    EXPECT_TRUE(read_bytes(path) == expected) << call;
    EXPECT_EQ(folder.file_count(), 1U);

    write_bytes(path, "old");
    EXPECT_EQ(status_of(in_child([&] {
                const FaultyFileSystem dying(call, true);
                index_.save(path, {}, {.overwrite = true});
              })),
              0);
    EXPECT_TRUE(read_bytes(path) == expected) << call;
  }
}

TEST_P(Files, AKilledProcessLeavesOneWholeFile) {
  const Index other = Index::build(gaussian(200, 64, 1).view(), {.kind = GetParam()});
  index_.save(path_);
  for (int round = 0; round < 12; ++round) {
    const pid_t child = in_child([&] {
      for (int i = 0; i < 10'000; ++i)
        (i % 2 == 0 ? other : index_).save(path_, {}, {.overwrite = true});
    });
    std::this_thread::sleep_for(std::chrono::microseconds(1700 * round));
    ::kill(child, SIGKILL);
    EXPECT_TRUE(WIFSIGNALED(status_of(child)));
    const std::size_t size = Index::load(path_).size();
    EXPECT_TRUE(size == other.size() || size == index_.size());
  }
}

TEST_P(Files, AFullDiskLeavesTheOldFile) {
  write_bytes(path_, "old");
  EXPECT_EQ(status_of(in_child([&] {
              const rlimit room{1000, 1000};
              ::setrlimit(RLIMIT_FSIZE, &room);
              ::signal(SIGXFSZ, SIG_IGN);
              if (error_of<IoError>([&] { index_.save(path_); }).starts_with("cannot write"))
                ::_exit(0);
            })),
            0);
  EXPECT_EQ(read_bytes(path_), "old");
  EXPECT_EQ(folder_.file_count(), 1U);
  EXPECT_THROW(index_.save("/dev/full"), IoError);
}

}  // namespace
}  // namespace deltaemg::test
