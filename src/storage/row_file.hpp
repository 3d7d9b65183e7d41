// Equal rows that stay in a file, and are read when they are needed.
//
// Every row is checked against its checksum as it arrives, so damage gives an error and never a
// wrong answer. The index file is never written: a row that changes goes to a temporary file. Each
// thread keeps the last few rows that it has read.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "base/bitmap.hpp"
#include "base/file.hpp"
#include "base/job.hpp"
#include "base/lazy.hpp"
#include "base/memory.hpp"
#include "base/reads.hpp"

namespace deltaemg {

/// Threads may read and write at once, but none may read a row that another is writing.
class RowFile {
 public:
  static constexpr std::size_t kRowsAtOnce = kMostReadsTogether;
  /// So many rows of each file stay with a thread.
  static constexpr std::size_t kKeptRows = 2 * kRowsAtOnce;
  /// What it holds in memory for each row.
  static constexpr std::size_t kBytesPerRow = 5;

  /// Rows of zeros. The temporary file goes into `folder`.
  RowFile(std::size_t stride, std::size_t rows, std::filesystem::path folder);
  /// The rows that start at that offset, one for each checksum.
  RowFile(std::size_t stride, std::shared_ptr<const InputFile> file, std::uint64_t offset,
          Buffer<std::uint32_t> checksums);

  static std::uint32_t checksum(const void* row, std::size_t stride);
  /// How many read requests this thread has made, of any file.
  static std::uint64_t reads();

  /// The same rows with room for more, to take this one's place.
  [[nodiscard]] RowFile grown(std::size_t rows) const;

  [[nodiscard]] std::size_t capacity() const { return checksums_.size(); }
  [[nodiscard]] const std::filesystem::path& folder() const { return files_->folder; }

  /// It lasts until this thread next reads from these rows. Where rows are asked for in order, it
  /// reads ahead. These two stay out of line, or a walk's flattened step would hold them many
  /// times.
  [[nodiscard, gnu::noinline]] const std::byte* row(std::size_t i) const;
  /// Reads up to kRowsAtOnce rows together. `row` then gives any of them without a read.
  [[gnu::noinline]] void fetch(std::span<const std::uint32_t> rows) const;
  /// Runs `work` with those rows in memory, for all threads. No other thread may use the file yet,
  /// and `work` must not write to it.
  void holding(const Bitmap& rows, const Job& job, const std::function<void()>& work);
  /// Replaces the row's bytes from `offset` on. Where that fails, the row is as it was.
  void write(std::size_t i, std::size_t offset, std::span<const std::byte> bytes);
  /// Replaces whole rows from `first` on, in one write.
  void write_rows(std::size_t first, std::span<const std::byte> bytes);

 private:
  enum class Lies : std::uint8_t { nowhere, in_index_file, in_scratch_file };

  struct Files {
    Files(std::filesystem::path scratch_folder, std::shared_ptr<const InputFile> file,
          std::uint64_t start);

    std::filesystem::path folder;
    std::shared_ptr<const InputFile> index;
    std::uint64_t offset;
    std::uint64_t serial;  ///< Unique in the process.
    Lazy<std::unique_ptr<ScratchFile>> scratch;
  };
  class Cache;
  class Held;
  /// The checksum of each row that a read brought whole.
  using Arrived = std::array<std::optional<std::uint32_t>, kRowsAtOnce>;

  RowFile(std::size_t stride, std::shared_ptr<Files> files, Buffer<std::uint32_t> checksums,
          Buffer<Lies> places);

  // A thread that reads ahead may meet a row that is being written, so these two are atomic.
  [[nodiscard]] std::uint32_t checksum_of(std::size_t i) const;
  [[nodiscard]] Lies place_of(std::size_t i) const;
  [[nodiscard]] const ScratchFile& scratch() const;
  /// Only the first `needed` rows must arrive whole.
  void read(Cache& cache, std::span<const std::uint32_t> rows, std::size_t needed) const;
  /// The same, into a buffer for each row.
  Arrived read_into(std::span<const std::uint32_t> rows, std::span<const iovec> buffers,
                    std::size_t needed) const;
  void read_alone(std::size_t i, std::byte* out) const;

  std::size_t stride_;
  std::shared_ptr<Files> files_;
  Buffer<std::uint32_t> checksums_;
  Buffer<Lies> places_;
  const Held* held_ = nullptr;
};

}  // namespace deltaemg
