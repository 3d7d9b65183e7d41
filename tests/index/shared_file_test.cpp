// An index's file among other writers and readers.
#include <fcntl.h>
#include <grp.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/xattr.h>
#endif

#include <atomic>
#include <fstream>
#include <thread>

#include "base/file.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

class SharedFile : public testing::Test {
 protected:
  SharedFile() { built(200, 1).save(path_); }

  static Index built(std::size_t rows, std::uint64_t seed) {
    return Index::build(gaussian(rows, 8, seed).view(), quick(Kind::compact));
  }
  /// As `cp` does.
  void copy_over(const std::string& bytes) const {
    std::ofstream(path_, std::ios::binary) << bytes;
  }
  void touch() const {
    std::filesystem::last_write_time(
        path_, std::filesystem::last_write_time(path_) + std::chrono::seconds(5));
  }

  const Folder folder_;
  const std::filesystem::path path_ = folder_.path / "index";
  const std::vector<LoadOptions> ways_{{}, {.mmap = true}, {.memory = 24'000'000}};
  const Matrix query_ = gaussian(1, 8, 9);
};

TEST_F(SharedFile, TheSecondOfTwoSavesIsRefused) {
  std::filesystem::create_symlink("index", folder_.path / "link");
  Id next = 0;
  for (const LoadOptions& way : ways_) {
    Index first = Index::load(path_, way);
    Index second = Index::load(path_, way);
    const Id theirs = next++;
    const Id ours = next++;
    first.remove({&theirs, 1});
    second.remove({&ours, 1});
    first.save(path_);
    second.save(folder_.path / "backup");
    for (const char* name : {"index", "link", "./index"})
      EXPECT_THROW(second.save(folder_.path / name), Conflict);
    EXPECT_TRUE(read_bytes(path_) == first.serialize());
    EXPECT_EQ(folder_.file_count(), 3U);

    second.save(path_, {}, {.overwrite = true});
    second.save(path_);
    EXPECT_TRUE(Index::load(path_).contains(theirs));
    EXPECT_THROW(first.save(path_), Conflict);
  }
}

TEST_F(SharedFile, ASaveIsRefusedOnlyWhereAChangeWouldBeLost) {
  const Index index = built(100, 2);
  index.save(path_);  // It has never known that file.
  touch();
  index.save(path_);
  Index::load(path_).save(path_);
  index.save(path_);
  std::filesystem::remove(path_);
  index.save(path_);
  Index::update(path_, [](Index& other) { other.remove(id_range(0, 1)); });
  EXPECT_THROW(index.save(path_), Conflict);
}

TEST_F(SharedFile, OfSavesAtOnceExactlyOneSucceeds) {
  std::vector<Index> handles;
  for (const Id id : id_range(0, 4)) handles.emplace_back(Index::load(path_)).remove({&id, 1});
  std::atomic<int> refused = 0;
  std::vector<std::thread> threads;
  threads.reserve(handles.size());
  for (const Index& index : handles) {
    threads.emplace_back(
        [&] { refused += error_of<Conflict>([&] { index.save(path_); }) != "no error" ? 1 : 0; });
  }
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(refused, 3);
}

TEST_F(SharedFile, AFileThatIsOverwrittenInPlaceFailsTheNextCall) {
  const std::string own = read_bytes(path_);
  std::string changed_within = own;
  changed_within[own.size() / 2] ^= 1;
  for (const std::string& other : {built(50, 2).serialize(), built(200, 2).serialize(),
                                   built(400, 2).serialize(), std::string(), changed_within}) {
    for (const LoadOptions& way : ways_) {
      copy_over(own);
      Index index = Index::load(path_, way);
      const auto time = std::filesystem::last_write_time(path_);
      copy_over(other);
      other == changed_within ? touch() : std::filesystem::last_write_time(path_, time);
      for (const auto& call : std::initializer_list<std::function<void()>>{
               [&] { static_cast<void>(index.search(query_.view())); },
               [&] { static_cast<void>(index.get(id_range(199, 1))); },
               [&] { index.remove(id_range(0, 1)); }, [&] { index.save(folder_.path / "copy"); }}) {
        EXPECT_NE(error_of<FormatError>(call).find("overwritten in place"), std::string::npos);
      }
      copy_over(own);
      EXPECT_TRUE(index.serialize() == own);
    }
  }
}

TEST_F(SharedFile, AFileThatIsTouchedReplacedOrNoLongerNeededDoesNoHarm) {
  const Index other = built(50, 2);
  const std::string own = read_bytes(path_);
  for (const LoadOptions& way : ways_) {
    copy_over(own);
    const Index index = Index::load(path_, way);
    touch();
    EXPECT_EQ(index.size(), 200U);
    other.save(path_, {}, {.overwrite = true});
    EXPECT_TRUE(index.serialize() == own);
  }
  Index::build(gaussian(100, 8, 1).view()).save(path_);
  const Index read = Index::load(path_);
  Index changed = Index::load(path_, {.mmap = true});
  changed.remove(id_range(0, 1));
  copy_over("");
  EXPECT_EQ(read.search(query_.view()).ids.size(), 10U);
  EXPECT_EQ(changed.search(query_.view()).ids.size(), 10U);
}

TEST_F(SharedFile, ReadsMayWaitForTheDisk) {
  EXPECT_EQ(::fcntl(InputFile(path_).descriptor(), F_GETFL) & O_NONBLOCK, 0);
}

TEST_F(SharedFile, AFolderThatCannotBeSyncedIsNoError) {
  struct NoFolderSync : FileSystem {
    int fsync(int descriptor) override {
      struct stat status {};
      if (::fstat(descriptor, &status) != 0 || !S_ISDIR(status.st_mode)) return 0;
      errno = code;
      return -1;
    }
    int code = 0;
  } files;
  const Index index = built(50, 2);
  FileSystem::replace(&files);
  for (const int code : {EIO, EINVAL, ENOTSUP}) {
    files.code = code;
    EXPECT_EQ(error_of<IoError>([&] { index.save(path_); }) == "no error", code != EIO);
  }
  FileSystem::replace(nullptr);
}

TEST_F(SharedFile, TheOwnerAndTheReadersStay) {
  constexpr uid_t kUser = 4321;
  constexpr gid_t kGroup = 8765;
  if (::chown(path_.c_str(), kUser, kGroup) != 0) GTEST_SKIP() << "only root can give files away";
  const Index index = built(50, 2);
  const auto access = [&] {
    struct stat status {};
    ::stat(path_.c_str(), &status);
    return std::tuple(status.st_uid, status.st_gid, status.st_mode & 0777);
  };
  ::chmod(path_.c_str(), 0640);
  index.save(path_);
  EXPECT_EQ(access(), std::tuple(kUser, kGroup, 0640U));

  ::chmod(folder_.path.c_str(), 0777);
  const auto is_saved_outside_the_group = [&] {
    const pid_t child = ::fork();
    if (child == 0) {
      if (::setgroups(0, nullptr) != 0 || ::setgid(kUser) != 0 || ::setuid(kUser) != 0) ::_exit(2);
      ::_exit(error_of<IoError>([&] { index.save(path_); }) == "no error" ? 0 : 1);
    }
    int status = -1;
    ::waitpid(child, &status, 0);
    return status == 0;
  };
  EXPECT_FALSE(is_saved_outside_the_group());
  EXPECT_EQ(access(), std::tuple(kUser, kGroup, 0640U));
  EXPECT_EQ(folder_.file_count(), 1U);
  ::chmod(path_.c_str(), 0664);
  EXPECT_TRUE(is_saved_outside_the_group());
  EXPECT_EQ(access(), std::tuple(kUser, gid_t{kUser}, 0644U));
}

#ifdef __linux__
TEST_F(SharedFile, TheAclStaysAndNoneIsInherited) {
  // As linux/posix_acl_xattr.h has it: the owner reads and writes, and only user 4321 reads too.
  constexpr std::uint32_t kNobody = 0xffffffff;
  const std::vector<std::uint32_t> acl{2,       0x60001, kNobody, 0x40002, 4321,   0x4,
                                       kNobody, 0x40010, kNobody, 0x20,    kNobody};
  const auto set = [&](const std::filesystem::path& path, const char* name) {
    return ::setxattr(path.c_str(), name, acl.data(), 4 * acl.size(), 0) == 0;
  };
  const auto stored = [&] {
    std::vector<std::uint32_t> words(64);
    const ssize_t size = ::getxattr(path_.c_str(), "system.posix_acl_access", words.data(), 256);
    words.resize(size > 0 ? size / 4 : 0);
    return words;
  };
  if (!set(folder_.path, "system.posix_acl_default")) GTEST_SKIP() << "no ACLs here";
  const Index index = built(50, 2);
  index.save(path_);
  EXPECT_TRUE(stored().empty());
  ::removexattr(folder_.path.c_str(), "system.posix_acl_default");
  ASSERT_TRUE(set(path_, "system.posix_acl_access"));
  index.save(path_);
  EXPECT_EQ(stored(), acl);
}
#endif

}  // namespace
}  // namespace deltaemg::test
