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

#include "base/access.hpp"
#include "base/platform.hpp"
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

constexpr std::string_view kTemporaryPrefix = ".deltaemg-";
constexpr std::string_view kTemporarySuffix = ".part";

fs::path temporary_name(const fs::path& folder) {
  static std::atomic<unsigned> serial{0};
  return folder / (std::string(kTemporaryPrefix) + std::to_string(::getpid()) + "-" +
                   std::to_string(serial++) + std::string(kTemporarySuffix));
}

void read_fully(int descriptor, std::uint64_t offset, void* out, std::size_t size,
                const std::string& name) {
  for (std::size_t done = 0; done < size;) {
    const ssize_t got =
        ::pread(descriptor, static_cast<char*>(out) + done, std::min(size - done, kLargestTransfer),
                static_cast<off_t>(offset + done));
    if (got == 0) throw FormatError(name + " was cut short while it was being read");
    if (got < 0 && errno != EINTR) throw_errno("read", name);
    if (got > 0) done += static_cast<std::size_t>(got);
  }
}

}  // namespace

// A writer locks its temporary file, so one that is not locked was left by a killed process.
void clear_leftovers(const fs::path& folder) {
  std::error_code failed;
  for (fs::directory_iterator entry(folder, failed); !failed && entry != fs::directory_iterator();
       entry.increment(failed)) {
    const std::string name = entry->path().filename().string();
    if (!name.starts_with(kTemporaryPrefix) || !name.ends_with(kTemporarySuffix)) continue;
    const int file = ::open(entry->path().c_str(), O_WRONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (file < 0) continue;
    if (::flock(file, LOCK_EX | LOCK_NB) == 0) ::unlink(entry->path().c_str());
    ::close(file);
  }
}

fs::path folder_of(const fs::path& file) {
  std::error_code unknown;
  const fs::path folder = fs::absolute(follow_links(file), unknown).parent_path();
  return folder.empty() ? "." : folder;
}

fs::path resolve_path(const fs::path& file) {
  std::error_code unknown;
  const fs::path resolved =
      fs::weakly_canonical(fs::absolute(follow_links(file), unknown), unknown);
  return resolved.empty() ? file : resolved;
}

int FileSystem::open(const char* path, int flags, mode_t mode) { return ::open(path, flags, mode); }
ssize_t FileSystem::write(int descriptor, const void* data, std::size_t size) {
  return ::write(descriptor, data, size);
}
ssize_t FileSystem::pwrite(int descriptor, const void* data, std::size_t size, off_t offset) {
  return ::pwrite(descriptor, data, size, offset);
}
int FileSystem::flock(int descriptor, int operation) { return ::flock(descriptor, operation); }
int FileSystem::fsync(int descriptor) { return sync_to_disk(descriptor); }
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

AtomicWriter::AtomicWriter(const fs::path& path, const fs::path& like) : AtomicWriter() {
  path_ = path;
  refuse_nul(path);
  FileSystem& files = FileSystem::current();
  struct stat old {};
  const bool exists = ::stat(path.c_str(), &old) == 0;
  if (exists && !S_ISREG(old.st_mode)) {
    descriptor_ = files.open(path.c_str(), O_WRONLY | O_CLOEXEC, 0);
  } else {
    path_ = follow_links(path);
    clear_leftovers(folder_of(path_));
    while (!create_temporary(exists || !like.empty() ? 0600 : 0666)) continue;
  }
  if (descriptor_ < 0) {
    temporary_.clear();
    throw_errno("write", path);
  }
  like_ = like.empty() ? path_ : like;
  if (!temporary_.empty()) copy_access(like_, descriptor_);  // It may refuse, before the work.
}

bool AtomicWriter::create_temporary(mode_t mode) {
  temporary_ = temporary_name(path_.parent_path());
  descriptor_ =
      FileSystem::current().open(temporary_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
  if (descriptor_ < 0) return errno != EEXIST;
  struct stat status {};
  const bool is_contested = ::flock(descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
  if (is_contested || (::fstat(descriptor_, &status) == 0 && status.st_nlink == 0)) {
    ::close(std::exchange(descriptor_, -1));
    return false;
  }
  lock_ = ::fcntl(descriptor_, F_DUPFD_CLOEXEC, 0);
  return true;
}

void AtomicWriter::unlock() {
  if (lock_ < 0) return;
  ::flock(lock_, LOCK_UN);  // A child of `fork` would otherwise keep it.
  ::close(std::exchange(lock_, -1));
}

AtomicWriter::~AtomicWriter() {
  if (descriptor_ >= 0) ::close(descriptor_);
  if (!temporary_.empty()) ::unlink(temporary_.c_str());
  unlock();
}

void AtomicWriter::write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = FileSystem::current().write(descriptor_, bytes.data(),
                                                        std::min(bytes.size(), kLargestTransfer));
    if (written < 0 && errno != EINTR) throw_errno("write", path_);
    if (written > 0) bytes.remove_prefix(static_cast<std::size_t>(written));
  }
}

void AtomicWriter::put_in_place() {
  FileSystem& files = FileSystem::current();
  if (!temporary_.empty()) copy_access(like_, descriptor_);  // It may have changed meanwhile.
  if (!temporary_.empty() && files.fsync(descriptor_) != 0) throw_errno("sync", path_);
  if (files.close(std::exchange(descriptor_, -1)) != 0) throw_errno("write", path_);
  if (temporary_.empty()) return;
  if (files.rename(temporary_.c_str(), path_.c_str()) != 0) throw_errno("replace", path_);
  temporary_.clear();
  folder_ = path_.has_parent_path() ? path_.parent_path() : ".";
  unlock();
}

void AtomicWriter::sync_folder() {
  if (!folder_.empty()) sync_names(folder_);
}

void sync_names(const fs::path& folder) {
  FileSystem& files = FileSystem::current();
  const int descriptor = files.open(folder.c_str(), O_RDONLY | O_CLOEXEC, 0);
  const int code = descriptor >= 0 && files.fsync(descriptor) == 0 ? 0 : errno;
  if (descriptor >= 0) ::close(descriptor);
  // Some file systems cannot sync a folder, and one that may not be listed cannot be opened.
  if (code == 0 || code == EINVAL || code == ENOTSUP || code == EACCES) return;
  errno = code;
  throw_errno("sync the folder", folder);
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
  // O_NONBLOCK only kept a pipe from blocking `open`. With it, io_uring before Linux 5.15 refuses
  // every read that must wait for the disk.
  ::fcntl(descriptor_, F_SETFL, 0);
}

InputFile::~InputFile() {
  ::close(descriptor_);
  if (lock_ >= 0) ::close(lock_);
}

void InputFile::read(std::uint64_t offset, void* out, std::size_t size) const {
  read_fully(descriptor_, offset, out, size, path_.native());
}

InputFile::Status InputFile::status() const {
  struct stat now {};
  if (::fstat(descriptor_, &now) != 0) throw_errno("read", path_);
  return {static_cast<std::uint64_t>(now.st_size), modified_nanoseconds(now)};
}

bool InputFile::try_lock() const {
  FileSystem& files = FileSystem::current();
  int result = files.flock(descriptor_, LOCK_EX | LOCK_NB);
  if (result != 0 && errno == EBADF) {  // NFS locks only what is open for writing.
    if (lock_ < 0) lock_ = ::open(path_.c_str(), O_WRONLY | O_CLOEXEC | O_NONBLOCK);
    if (lock_ >= 0) result = files.flock(lock_, LOCK_EX | LOCK_NB);
  }
  if (result != 0) {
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

ScratchFile::ScratchFile(const fs::path& folder) : process_(::getpid()) {
  std::error_code unknown;
  for (const fs::path& place : {folder, fs::temp_directory_path(unknown)}) {
    name_ = "a temporary file in " + place.string();
    fs::path path;
    do {
      path = temporary_name(place);
      descriptor_ = ::open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    } while (descriptor_ < 0 && errno == EEXIST);
    if (descriptor_ < 0) continue;
    ::unlink(path.c_str());
    advise_random_reads(descriptor_);
    return;
  }
  throw_errno("make", name_);
}

ScratchFile::~ScratchFile() { ::close(descriptor_); }

void ScratchFile::read(std::uint64_t offset, void* out, std::size_t size) const {
  read_fully(descriptor_, offset, out, size, name_);
}

void ScratchFile::write(std::uint64_t offset, const void* data, std::size_t size) const {
  if (process_ != ::getpid()) {
    throw IoError("this index was changed before a fork, and its changes lie in " + name_ +
                  " that the parent owns: save it, and load it again in the child");
  }
  for (std::size_t done = 0; done < size;) {
    const ssize_t written =
        FileSystem::current().pwrite(descriptor_, static_cast<const char*>(data) + done,
                                     size - done, static_cast<off_t>(offset + done));
    if (written < 0 && errno != EINTR) throw_errno("write", name_);
    if (written > 0) done += static_cast<std::size_t>(written);
  }
}

}  // namespace deltaemg
