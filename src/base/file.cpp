#include "base/file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstdio>
#include <system_error>
#include <utility>

#include "deltaemg/error.hpp"

namespace deltaemg {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kLargestTransfer = std::size_t{1} << 30;
std::atomic<FileSystem*> replaced_file_system{nullptr};

fs::path follow_links(fs::path path) {
  std::error_code ignored;
  for (int hops = 0; hops < 40 && fs::is_symlink(path, ignored); ++hops) {
    path = path.parent_path() / fs::read_symlink(path, ignored);
  }
  return path;
}

void refuse_nul(const fs::path& path) {
  if (path.native().find('\0') != std::string::npos) {
    throw InvalidArgument("a path cannot hold a NUL character");
  }
}

}  // namespace

int FileSystem::open(const char* path, int flags, mode_t mode) { return ::open(path, flags, mode); }
ssize_t FileSystem::write(int descriptor, const void* data, std::size_t size) {
  return ::write(descriptor, data, size);
}
int FileSystem::fsync(int descriptor) { return ::fsync(descriptor); }
int FileSystem::close(int descriptor) { return ::close(descriptor); }
int FileSystem::rename(const char* from, const char* to) { return std::rename(from, to); }

FileSystem& FileSystem::current() {
  static FileSystem real;
  FileSystem* replacement = replaced_file_system.load();
  return replacement != nullptr ? *replacement : real;
}

void FileSystem::replace(FileSystem* replacement) { replaced_file_system = replacement; }

void throw_errno(std::string_view action, const fs::path& path) {
  const int code = errno;
  throw IoError("cannot " + std::string(action) + " " + path.string() + ": " +
                    std::generic_category().message(code),
                code);
}

AtomicWriter::AtomicWriter(const fs::path& path) : path_(path) {
  refuse_nul(path);
  FileSystem& files = FileSystem::current();
  struct stat old {};
  const bool exists = ::stat(path.c_str(), &old) == 0;
  if (exists && !S_ISREG(old.st_mode)) {
    descriptor_ = files.open(path.c_str(), O_WRONLY | O_CLOEXEC, 0);
  } else {
    path_ = follow_links(path);
    static std::atomic<unsigned> serial{0};
    do {
      temporary_ = path_.parent_path() / (".deltaemg-" + std::to_string(::getpid()) + "-" +
                                          std::to_string(serial++) + ".tmp");
      descriptor_ = files.open(temporary_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                               exists ? 0600 : 0666);
    } while (descriptor_ < 0 && errno == EEXIST);
    if (descriptor_ >= 0 && exists) ::fchmod(descriptor_, old.st_mode & 0777);
  }
  if (descriptor_ < 0) throw_errno("write", path);
}

AtomicWriter::~AtomicWriter() {
  if (descriptor_ >= 0) ::close(descriptor_);
  if (!temporary_.empty()) ::unlink(temporary_.c_str());
}

void AtomicWriter::write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = FileSystem::current().write(descriptor_, bytes.data(),
                                                        std::min(bytes.size(), kLargestTransfer));
    if (written < 0 && errno != EINTR) throw_errno("write", path_);
    if (written > 0) bytes.remove_prefix(static_cast<std::size_t>(written));
  }
}

void AtomicWriter::commit() {
  FileSystem& files = FileSystem::current();
  if (!temporary_.empty() && files.fsync(descriptor_) != 0) throw_errno("sync", path_);
  if (files.close(std::exchange(descriptor_, -1)) != 0) throw_errno("write", path_);
  if (temporary_.empty()) return;
  const fs::path folder = path_.has_parent_path() ? path_.parent_path() : ".";
  if (files.rename(temporary_.c_str(), path_.c_str()) != 0) throw_errno("replace", path_);
  temporary_.clear();

  // The rename survives a power cut only once the folder is synced, where the system can do that.
  descriptor_ = files.open(folder.c_str(), O_RDONLY | O_CLOEXEC, 0);
  const bool synced = descriptor_ >= 0 && files.fsync(descriptor_) == 0;
  if (!synced && errno != EINVAL && errno != EACCES) throw_errno("sync the folder of", path_);
}

InputFile::InputFile(const fs::path& path) : path_(path) {
  refuse_nul(path);
  descriptor_ = ::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (descriptor_ < 0) throw_errno("open", path);
  struct stat status {};
  if (::fstat(descriptor_, &status) != 0 || !S_ISREG(status.st_mode)) {
    ::close(descriptor_);
    throw IoError("cannot read " + path.string() + ": it is not a regular file",
                  S_ISDIR(status.st_mode) ? EISDIR : EINVAL);
  }
  size_ = static_cast<std::uint64_t>(status.st_size);
}

InputFile::~InputFile() { ::close(descriptor_); }

void InputFile::read(std::uint64_t offset, void* out, std::size_t size) const {
  for (std::size_t done = 0; done < size;) {
    const ssize_t got =
        ::pread(descriptor_, static_cast<char*>(out) + done,
                std::min(size - done, kLargestTransfer), static_cast<off_t>(offset + done));
    if (got == 0) throw FormatError(path_.string() + " was cut short while it was being read");
    if (got < 0 && errno != EINTR) throw_errno("read", path_);
    if (got > 0) done += static_cast<std::size_t>(got);
  }
}

bool InputFile::try_lock() const {
  if (::flock(descriptor_, LOCK_EX | LOCK_NB) != 0) {
    if (errno == EWOULDBLOCK || errno == EINTR) return false;
    throw_errno("lock", path_);
  }
  struct stat mine {};
  struct stat named {};
  if (::fstat(descriptor_, &mine) != 0 || ::stat(path_.c_str(), &named) != 0) {
    throw_errno("lock", path_);
  }
  return mine.st_dev == named.st_dev && mine.st_ino == named.st_ino;
}

}  // namespace deltaemg
