#include "store/forgetful_disk.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <mutex>

namespace deltaemg::test {
namespace {

std::atomic<ForgetfulDisk*> forgetful_disk = nullptr;

int sync_for_tests(int descriptor, long call) {
  static std::mutex one_at_a_time;
  ForgetfulDisk* disk = forgetful_disk;
  if (disk == nullptr) return static_cast<int>(::syscall(call, descriptor));
  const std::lock_guard guard(one_at_a_time);
  disk->sync(descriptor);
  return 0;
}

}  // namespace

ForgetfulDisk::ForgetfulDisk(std::filesystem::path folder,
                             std::function<void(const Image&)> cut_power)
    : folder_(std::filesystem::weakly_canonical(folder)), cut_power_(std::move(cut_power)) {
  forgetful_disk = this;
}

ForgetfulDisk::~ForgetfulDisk() {
  forgetful_disk = nullptr;
  for (const auto& [inode, descriptor] : held_) ::close(descriptor);
}

std::uint64_t ForgetfulDisk::identity(const std::filesystem::path& file) {
  const int descriptor = ::open(file.c_str(), O_PATH);  // Closing such a one drops no locks.
  struct stat status {};
  if (::fstat(descriptor, &status) != 0) return 0;
  if (!held_.emplace(status.st_ino, descriptor).second) ::close(descriptor);
  return status.st_ino;
}

ForgetfulDisk::Names ForgetfulDisk::list() {
  Names names;
  std::error_code not_yet;
  for (const auto& file : std::filesystem::directory_iterator(folder_, not_yet)) {
    if (const std::uint64_t inode = identity(file)) names[file.path().filename()] = inode;
  }
  return names;
}

void ForgetfulDisk::sync(int descriptor) {
  for (const Names& names : {synced_names_, list()}) {
    Image image;
    for (const auto& [name, inode] : names) image[name] = synced_bytes_[inode];
    cut_power_(image);
  }
  const std::filesystem::path file = "/proc/self/fd/" + std::to_string(descriptor);
  if (std::filesystem::is_directory(file)) {
    if (std::filesystem::read_symlink(file) == folder_) synced_names_ = list();
    return;
  }
  std::string& bytes = synced_bytes_[identity(file)];
  bytes.resize(std::filesystem::file_size(file));
  // SQLite's own descriptors can read. Closing a second one would drop its locks.
  const bool can_read = (::fcntl(descriptor, F_GETFL) & O_ACCMODE) != O_WRONLY;
  const int source = can_read ? descriptor : ::open(file.c_str(), O_RDONLY);
  bytes.resize(static_cast<std::size_t>(::pread(source, bytes.data(), bytes.size(), 0)));
  if (!can_read) ::close(source);
}

}  // namespace deltaemg::test

extern "C" int fsync(int descriptor) {
  return deltaemg::test::sync_for_tests(descriptor, SYS_fsync);
}
extern "C" int fdatasync(int descriptor) {
  return deltaemg::test::sync_for_tests(descriptor, SYS_fdatasync);
}
