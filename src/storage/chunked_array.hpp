// An array of equal rows that grows by whole chunks, so that growing never copies it. Its rows lie
// in memory, or else in a RowFile, and their owners cannot tell which.
#pragma once

#include <cassert>
#include <cstddef>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <type_traits>
#include <vector>

#include "base/memory.hpp"
#include "kernels/kernels.hpp"
#include "storage/row_file.hpp"

namespace deltaemg {

/// Where a new array goes: into a temporary file in that folder, or, with none, into memory.
using Spill = std::optional<std::filesystem::path>;

class ChunkedArray {
 public:
  static constexpr std::size_t kRowsAtOnce = RowFile::kRowsAtOnce;

  /// The bytes to allocate beyond so many, so that growing need not copy the last chunk. They take
  /// no memory until they are written.
  static std::size_t spare_bytes(std::size_t bytes);

  ChunkedArray() = default;
  /// Zeroed.
  ChunkedArray(std::size_t stride, std::size_t rows, const Spill& spill = {});
  /// Over memory that holds the rows one after another, such as a section of a mapped file.
  /// It has `spare` zeroed bytes beyond them.
  ChunkedArray(std::size_t stride, std::size_t rows, const std::shared_ptr<std::byte>& memory,
               std::size_t spare = 0);
  ChunkedArray(std::size_t stride, RowFile file);
  /// Over rows that lie anywhere in another's memory, which must outlive it. Each is a chunk of its
  /// own, and may only be read.
  ChunkedArray(std::size_t stride, std::size_t rows,
               const std::function<const void*(std::size_t)>& address_of);
  ChunkedArray(ChunkedArray&&) noexcept = default;
  ChunkedArray& operator=(ChunkedArray&&) noexcept = default;

  /// The same rows, each starting `offset` bytes in. This is how several owners share one block a
  /// node, without knowing of one another.
  [[nodiscard]] ChunkedArray field(std::size_t offset) const;
  /// An array with room for `rows` that starts with the first `used` of these. It shares every full
  /// chunk with this one, which stays valid, so searches may go on meanwhile.
  [[nodiscard]] ChunkedArray grown(std::size_t used, std::size_t rows) const;
  /// The first `used` rows, in a place of their own.
  [[nodiscard]] ChunkedArray copy(std::size_t used, const Spill& spill) const;
  [[nodiscard]] ChunkedArray copy(std::size_t used) const { return copy(used, spill()); }
  /// A copy whose row i is row `order[i]`.
  [[nodiscard]] ChunkedArray reordered(std::span<const std::uint32_t> order, const Job& job) const;

  [[nodiscard]] std::size_t stride() const { return stride_; }
  [[nodiscard]] std::size_t capacity() const { return capacity_; }
  [[nodiscard]] bool in_memory() const { return file_ == nullptr; }
  [[nodiscard]] bool is_borrowed() const { return owners_.size() < starts_.size(); }
  [[nodiscard]] Spill spill() const { return in_memory() ? Spill() : file_->folder(); }
  /// What so many rows take in memory.
  [[nodiscard]] std::size_t bytes(std::size_t used) const {
    return used * (in_memory() ? stride_ : RowFile::kBytesPerRow);
  }

  /// In a file, a row lasts only until this thread next reads from the array, and reading it may
  /// throw.
  [[nodiscard]] const std::byte* row(std::size_t i) const {
    if (!in_memory()) [[unlikely]]
      return file_->row(i) + offset_;
    return address(i);
  }
  /// Reads up to kRowsAtOnce rows together, which then all last.
  void fetch(std::span<const std::uint32_t> rows) const {
    if (!in_memory()) file_->fetch(rows);
  }
  /// Calls `take` with a few of those rows at a time, which have been fetched.
  template <class Take>
  void in_groups(std::span<const std::uint32_t> rows, Take take) const {
    for (std::size_t first = 0; first < rows.size(); first += kRowsAtOnce) {
      const auto some = rows.subspan(first, std::min(kRowsAtOnce, rows.size() - first));
      fetch(some);
      take(first, some);
    }
  }
  /// As `RowFile::holding`, for an array in a file.
  void holding(const Bitmap& rows, const Job& job, const std::function<void()>& work) const {
    file_->holding(rows, job, work);
  }
  /// An address to prefetch the row from. It reads nothing.
  [[nodiscard]] const std::byte* hint(std::size_t i) const {
    return in_memory() ? address(i) : reinterpret_cast<const std::byte*>(this);
  }
  /// Replaces the row's first bytes. Only a write to a file can throw.
  void write(std::size_t i, std::span<const std::byte> bytes);
  /// Replaces the rows from `first` on by all of those. A file takes rows far faster together than
  /// one by one, so a writer of many stages `rows_per_write` of them in memory.
  void write_rows(std::size_t first, const ChunkedArray& staged);
  /// For a writer that stages so many bytes for each row, of this array and others.
  [[nodiscard]] std::size_t rows_per_write(std::size_t row_bytes) const;
  void zero_row(std::size_t i);

  // These are for arrays in memory.
  [[nodiscard]] std::byte* address(std::size_t i) const {
    assert(i < capacity_ && in_memory());
    return starts_[i >> shift_] + (i & mask_) * stride_;
  }
  [[nodiscard]] RowTable table() const { return {starts_.data(), shift_, mask_, stride_}; }
  void swap_rows(std::size_t a, std::size_t b);

  /// Calls `take` with the bytes of the first `used` rows, some whole rows at a time.
  void for_each_chunk(std::size_t used, const std::function<void(std::string_view)>& take) const;

 private:
  ChunkedArray(const ChunkedArray&) = default;

  std::shared_ptr<RowFile> file_;
  std::size_t offset_ = 0;  ///< Of a field in a file's rows.
  std::vector<std::byte*> starts_;
  std::vector<std::shared_ptr<std::byte>> owners_;  ///< One for each start, unless borrowed.
  std::size_t shift_ = 0;                           ///< A chunk has 2^shift rows.
  std::size_t mask_ = 0;
  std::size_t stride_ = 0;
  std::size_t capacity_ = 0;
  std::size_t spare_rows_ = 0;  ///< That the last chunk has beyond the capacity.
};

/// A ChunkedArray in memory, with one value a row.
template <class T>
class ChunkedVector {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  ChunkedVector() : ChunkedVector(0) {}
  explicit ChunkedVector(std::size_t size) : rows_(sizeof(T), size) {}
  explicit ChunkedVector(ChunkedArray rows) : rows_(std::move(rows)) {
    assert(rows_.stride() == sizeof(T));
  }

  [[nodiscard]] const ChunkedArray& rows() const { return rows_; }
  T& operator[](std::size_t i) { return *reinterpret_cast<T*>(rows_.address(i)); }
  const T& operator[](std::size_t i) const { return *reinterpret_cast<const T*>(rows_.address(i)); }

 private:
  ChunkedArray rows_;
};

}  // namespace deltaemg
