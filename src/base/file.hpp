// Files that are written whole or not at all, read in pieces, or locked.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

namespace deltaemg {

/// The seam: every call that a save's durability rests on, so that tests can fail or cut each.
/// They return what the POSIX calls of the same names do.
class FileSystem {
 public:
  virtual ~FileSystem() = default;
  virtual int open(const char* path, int flags, mode_t mode);
  virtual ssize_t write(int descriptor, const void* data, std::size_t size);
  virtual int fsync(int descriptor);
  virtual int close(int descriptor);
  virtual int rename(const char* from, const char* to);

  static FileSystem& current();
  /// For tests: nullptr brings the real one back.
  static void replace(FileSystem* replacement);
};

/// Throws an IoError for `errno`: "cannot <action> <path>: <reason>".
[[noreturn]] void throw_errno(std::string_view action, const std::filesystem::path& path);

/// Writes beside `path`, and on `commit` syncs and renames. Without a commit nothing is left. A
/// symbolic link is followed, an old file's permissions are kept, and a pipe or device is written
/// directly.
class AtomicWriter {
 public:
  explicit AtomicWriter(const std::filesystem::path& path);
  AtomicWriter(const AtomicWriter&) = delete;
  AtomicWriter& operator=(const AtomicWriter&) = delete;
  ~AtomicWriter();

  /// Unbuffered.
  void write(std::string_view bytes);
  void commit();

 private:
  std::filesystem::path path_;
  std::filesystem::path temporary_;
  int descriptor_ = -1;
};

/// A regular file, open for reading.
class InputFile {
 public:
  explicit InputFile(const std::filesystem::path& path);
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;
  ~InputFile();

  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] int descriptor() const { return descriptor_; }
  void read(std::uint64_t offset, void* out, std::size_t size) const;

  /// Takes the file's exclusive lock until this is destroyed. False if another holds it, or if the
  /// path has since been given to a newer file: open it again.
  [[nodiscard]] bool try_lock() const;

 private:
  std::filesystem::path path_;
  int descriptor_;
  std::uint64_t size_ = 0;
};

}  // namespace deltaemg
