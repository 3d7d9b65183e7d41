#include "store/folder.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <thread>

#include "base/file.hpp"
#include "base/platform.hpp"
#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg::store {
namespace {

constexpr std::string_view kSegmentPrefix = "segment-";

}  // namespace

Folder Folder::at(const fs::path& given) {
  if (given.empty() || given.native().find('\0') != std::string::npos)
    throw InvalidArgument("a store's path cannot be empty, or hold a NUL character");
  const fs::path path = resolve_path(given);
  return {path.has_filename() ? path : path.parent_path()};
}

std::pair<std::uint64_t, std::uint64_t> Folder::identity() const {
  struct stat status {};
  if (::stat(database().c_str(), &status) != 0) return {};
  return {status.st_dev, status.st_ino};
}

void Folder::remove_draft() const noexcept {
  std::error_code ignored;
  for (const char* ending : {"", "-journal", "-wal", "-shm"})
    fs::remove(draft() += ending, ignored);
}

void Folder::publish_draft() const {
  if (FileSystem::current().rename(draft().c_str(), database().c_str()) != 0)
    throw_errno("make", database());
  sync_names(path);
}

fs::path Folder::segment(std::uint64_t name) const {
  return path / (std::string(kSegmentPrefix) + hexadecimal(name) + ".demg");
}

fs::path Folder::lessons(std::uint64_t name) const {
  return segment(name).replace_extension(".audit");
}

std::optional<std::uint64_t> Folder::segment_of(const fs::path& file) {
  const std::string own = file.filename().string();
  if (!own.starts_with(kSegmentPrefix)) return std::nullopt;
  std::uint64_t name = 0;
  std::from_chars(own.data() + kSegmentPrefix.size(), own.data() + own.size(), name, 16);
  const Folder here;
  return own == here.segment(name) || own == here.lessons(name) ? std::optional(name)
                                                                : std::nullopt;
}

bool Folder::has_segments() const {
  std::error_code unknown;
  const fs::directory_iterator files(path, unknown);
  return std::any_of(begin(files), end(files),
                     [](const fs::path& file) { return segment_of(file).has_value(); });
}

std::size_t Folder::bytes() const {
  std::size_t total = 0;
  std::error_code gone;
  for (const fs::directory_entry& file : fs::directory_iterator(path, gone)) {
    const std::uintmax_t size = file.file_size(gone);
    total += gone ? 0 : size;
  }
  return total;
}

void Folder::create() const {
  std::error_code failed;
  if (fs::is_directory(path, failed)) return;
  if (!fs::exists(path.parent_path(), failed)) Folder{path.parent_path()}.create();
  if (::mkdir(path.c_str(), 0777) != 0 && (errno != EEXIST || !fs::is_directory(path, failed)))
    throw_errno("make the folder", path);
  sync_names(path.parent_path());
}

void Folder::refuse_network() const {
  std::error_code unknown;
  fs::path there = path;
  while (!fs::exists(there, unknown) && there.has_relative_path()) there = there.parent_path();
  if (!is_on_a_network(there.c_str())) return;
  throw IoError(path.string() +
                    " is on a network file system, where a store's writes would not be safe: put "
                    "it on a local disk",
                ENOTSUP);
}

void Folder::remove_segment(std::uint64_t name) const noexcept {
  std::error_code left_for_the_sweep;
  fs::remove(segment(name), left_for_the_sweep);
  fs::remove(lessons(name), left_for_the_sweep);
}

FileLock::FileLock(fs::path path, File file) : path_(std::move(path)) {
  const ForkGuard guard;
  descriptor_ =
      ::open(path_.c_str(), O_CLOEXEC | (file == File::create ? O_RDWR | O_CREAT : O_RDONLY), 0666);
  if (descriptor_ < 0) throw_errno("open", path_);
  enlist(guard);
}

FileLock::~FileLock() {
  const ForkGuard guard;
  delist(guard);
  unlock();
  drop();
}

void FileLock::drop() noexcept {
  if (descriptor_ >= 0) ::close(std::exchange(descriptor_, -1));
}

bool FileLock::try_lock() {
  if (::flock(descriptor_, LOCK_EX | LOCK_NB) == 0) return true;
  if (errno != EWOULDBLOCK && errno != EINTR) throw_errno("lock", path_);
  return false;
}

void FileLock::lock(const Job& job, const Stage& stage) {
  using std::chrono::microseconds;
  for (microseconds waited{0}; !try_lock();) {
    job.begin(stage, 0);
    job.count();
    const auto pause = std::clamp(waited / 8, microseconds(30), microseconds(5000));
    std::this_thread::sleep_for(pause);
    waited += pause;
  }
}

void FileLock::unlock() noexcept {
  if (descriptor_ >= 0) ::flock(descriptor_, LOCK_UN);
}

void FileLock::note(std::string_view bytes) noexcept {
  [[maybe_unused]] const ssize_t written = ::pwrite(descriptor_, bytes.data(), bytes.size(), 0);
}

std::string sealed(std::string bytes) {
  const std::uint32_t checksum = kernels().crc32c(1, bytes.data(), bytes.size());
  bytes.append(reinterpret_cast<const char*>(&checksum), sizeof checksum);
  return bytes;
}

std::optional<std::string_view> unsealed(std::string_view bytes) {
  std::uint32_t checksum = 0;
  if (bytes.size() < sizeof checksum) return std::nullopt;
  bytes.remove_suffix(sizeof checksum);
  std::memcpy(&checksum, bytes.data() + bytes.size(), sizeof checksum);
  if (checksum != kernels().crc32c(1, bytes.data(), bytes.size())) return std::nullopt;
  return bytes;
}

std::string read_sealed(const fs::path& file) try {
  constexpr std::uint64_t kLargest = 1 << 22;
  const InputFile input(file);
  std::string bytes(std::min(input.size(), kLargest), '\0');
  input.read(0, bytes.data(), bytes.size());
  return std::string(unsealed(bytes).value_or(""));
} catch (const IoError&) {
  return {};
}

std::uint64_t random_name() {
  std::uint64_t name = 0;
  if (::getentropy(&name, sizeof name) != 0) throw_errno("read", "the system's random numbers");
  return name;
}

std::string hexadecimal(std::uint64_t number) {
  std::string digits(16, '0');
  for (auto digit = digits.rbegin(); number != 0; number >>= 4)
    *digit++ = "0123456789abcdef"[number & 15];
  return digits;
}

}  // namespace deltaemg::store
