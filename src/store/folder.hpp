// A store's files, and the locks among them. docs/internals/store.md describes them.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "base/job.hpp"
#include "store/fork.hpp"

namespace deltaemg::store {

namespace fs = std::filesystem;

struct Folder {
  /// Absolute, so that it outlasts a change of the working folder.
  static Folder at(const fs::path& given);

  [[nodiscard]] fs::path database() const { return path / "store.db"; }
  [[nodiscard]] fs::path wal() const { return path / "store.db-wal"; }
  /// A database is made under this name, in the writer's turn, so the real one is always whole.
  [[nodiscard]] fs::path draft() const { return path / "store.draft"; }
  void remove_draft() const noexcept;
  void publish_draft() const;
  [[nodiscard]] fs::path segment(std::uint64_t name) const;
  /// What the audit has learnt of that segment.
  [[nodiscard]] fs::path lessons(std::uint64_t name) const;
  /// The name of the segment to which a file belongs, if it does.
  [[nodiscard]] static std::optional<std::uint64_t> segment_of(const fs::path& file);
  [[nodiscard]] bool has_segments() const;
  [[nodiscard]] std::size_t bytes() const;
  /// The database's device and inode, or zeros where there is none.
  [[nodiscard]] std::pair<std::uint64_t, std::uint64_t> identity() const;

  /// With its parents, so that they survive a power cut.
  void create() const;
  /// SQLite's WAL needs memory that all its users share.
  void refuse_network() const;
  void remove_segment(std::uint64_t name) const noexcept;

  // Held by the writer whose turn it is; by the next one; and by each lane of the upkeep.
  [[nodiscard]] fs::path writer_lock() const { return path / "writer.lock"; }
  [[nodiscard]] fs::path queue_lock() const { return path / "queue.lock"; }
  [[nodiscard]] fs::path flush_lock() const { return path / "flush.lock"; }
  [[nodiscard]] fs::path merge_lock() const { return path / "merge.lock"; }

  fs::path path;
};

/// An exclusive lock, which also keeps out other threads. It ends with its process.
class FileLock final : DroppedInChild {
 public:
  enum class File : std::uint8_t { create, existing };

  explicit FileLock(fs::path path, File file = File::create);
  ~FileLock();

  [[nodiscard]] bool try_lock();
  /// Polling, unlike blocking, lets the job be cancelled.
  void lock(const Job& job, const Stage& stage);
  void unlock() noexcept;
  /// Puts a few bytes at the start of the file, if it can. They are not synced.
  void note(std::string_view bytes) noexcept;

 private:
  void drop() noexcept override;

  fs::path path_;
  int descriptor_ = -1;
};

/// The bytes with their checksum, which SQLite's pages lack; and back, unless they are damaged.
std::string sealed(std::string bytes);
std::optional<std::string_view> unsealed(std::string_view bytes);
/// What a small file holds under its seal. Empty where it is missing or damaged.
std::string read_sealed(const fs::path& file);

/// Not from a seed, since other processes draw theirs too.
std::uint64_t random_name();
std::string hexadecimal(std::uint64_t number);

}  // namespace deltaemg::store
