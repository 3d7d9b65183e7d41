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
  virtual ssize_t pwrite(int descriptor, const void* data, std::size_t size, off_t offset);
  virtual int flock(int descriptor, int operation);
  virtual int fsync(int descriptor);
  virtual int close(int descriptor);
  virtual int rename(const char* from, const char* to);

  static FileSystem& current();
  /// For tests: nullptr brings the real one back.
  static void replace(FileSystem* replacement);
};

/// Throws an IoError for `errno`: "cannot <action> <path>: <reason>".
[[noreturn]] void throw_errno(std::string_view action, const std::filesystem::path& path);

/// Writes beside `path`, and on `commit` syncs and renames. Without a commit nothing is left, and
/// what a killed process left in that folder is cleared away. A symbolic link is followed, an old
/// file's access is kept, and a pipe or device is written directly.
class AtomicWriter {
 public:
  /// With `like`, it takes that file's access in place of the old one's.
  explicit AtomicWriter(const std::filesystem::path& path, const std::filesystem::path& like = {});
  AtomicWriter(const AtomicWriter&) = delete;
  AtomicWriter& operator=(const AtomicWriter&) = delete;
  ~AtomicWriter();

  /// Unbuffered.
  void write(std::string_view bytes);
  void commit() {
    put_in_place();
    sync_folder();
  }
  /// The two halves of a commit. The new file is there after the first, and survives a power cut
  /// after the second.
  void put_in_place();
  void sync_folder();

 private:
  AtomicWriter() = default;  ///< Delegating to it makes a constructor that throws clean up.

  /// False where the name is taken, or another writer is clearing the new file away.
  bool create_temporary(mode_t mode);
  void unlock();

  std::filesystem::path path_;
  std::filesystem::path like_;
  std::filesystem::path temporary_;
  std::filesystem::path folder_;  ///< Where a rename has taken place.
  int descriptor_ = -1;
  int lock_ = -1;  ///< It shows that the temporary file's writer is alive.
};

/// A regular file, open for reading.
class InputFile {
 public:
  struct Status {
    std::uint64_t size;
    std::int64_t modified;
  };

  explicit InputFile(const std::filesystem::path& path);
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;
  ~InputFile();

  /// When it was opened; and now.
  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] Status status() const;
  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] int descriptor() const { return descriptor_; }
  void read(std::uint64_t offset, void* out, std::size_t size) const;

  /// Takes the file's exclusive lock until this is destroyed. False if another holds it, or if the
  /// path has since been given to a newer file: open it again.
  [[nodiscard]] bool try_lock() const;

 private:
  std::filesystem::path path_;
  int descriptor_;
  mutable int lock_ = -1;  ///< A descriptor open for writing, where the lock needs one.
  std::uint64_t size_ = 0;
};

/// A file without a name, which vanishes when it is closed or its process is killed.
class ScratchFile {
 public:
  /// It is made in that folder, or, where that cannot be written, in the system's temporary one.
  explicit ScratchFile(const std::filesystem::path& folder);
  ScratchFile(const ScratchFile&) = delete;
  ScratchFile& operator=(const ScratchFile&) = delete;
  ~ScratchFile();

  [[nodiscard]] int descriptor() const { return descriptor_; }
  void read(std::uint64_t offset, void* out, std::size_t size) const;
  /// A child of `fork` shares the file with its parent, and so is refused.
  void write(std::uint64_t offset, const void* data, std::size_t size) const;

 private:
  std::string name_;  ///< For messages.
  int descriptor_ = -1;
  pid_t process_;
};

/// Deletes what the AtomicWriters of killed processes have left there.
void clear_leftovers(const std::filesystem::path& folder);
/// Makes the names in that folder survive a power cut.
void sync_names(const std::filesystem::path& folder);

/// The folder that holds the file, once symbolic links are followed.
std::filesystem::path folder_of(const std::filesystem::path& file);
/// The absolute path without links, of a file that need not exist.
std::filesystem::path resolve_path(const std::filesystem::path& file);

}  // namespace deltaemg
