#include "storage/chunked_array.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <numeric>
#include <utility>

namespace deltaemg {
namespace {

/// A chunk takes from half of this to all of it: large beside a huge page, and quick to copy.
constexpr std::size_t kChunkBytes = std::size_t{32} << 20;
/// The page cache keeps a large write in large pieces, from which a row is read a fifth faster.
/// This much stays below a huge page, and within what a budget keeps for a building thread.
constexpr std::size_t kStagedBytes = 1'800'000;

}  // namespace

std::size_t ChunkedArray::spare_bytes(std::size_t bytes) {
  return bytes < kChunkBytes / 8 ? 0 : kChunkBytes;
}

ChunkedArray::ChunkedArray(std::size_t stride, std::size_t rows, const Spill& spill)
    : ChunkedArray(spill && stride > 0
                       ? ChunkedArray(stride, RowFile(stride, rows, *spill))
                       : ChunkedArray(stride, rows,
                                      allocate(stride * rows + spare_bytes(stride * rows)),
                                      spare_bytes(stride * rows))) {}

ChunkedArray::ChunkedArray(std::size_t stride, RowFile file)
    : file_(std::make_shared<RowFile>(std::move(file))),
      stride_(stride),
      capacity_(file_->capacity()) {}

ChunkedArray::ChunkedArray(std::size_t stride, std::size_t rows,
                           const std::shared_ptr<std::byte>& memory, std::size_t spare)
    : stride_(stride), capacity_(rows) {
  assert(stride <= kChunkBytes);
  const std::size_t chunk_rows = std::bit_floor(kChunkBytes / std::max<std::size_t>(stride, 1));
  shift_ = static_cast<std::size_t>(std::countr_zero(chunk_rows));
  mask_ = chunk_rows - 1;
  for (std::size_t first = 0; first < rows; first += chunk_rows) {
    starts_.push_back(memory.get() + first * stride);
  }
  owners_.assign(starts_.size(), memory);
  if (stride > 0) spare_rows_ = std::min(spare / stride, round_up(rows, chunk_rows) - rows);
}

ChunkedArray::ChunkedArray(std::size_t stride, std::size_t rows,
                           const std::function<const void*(std::size_t)>& address_of)
    : starts_(rows), stride_(stride), capacity_(rows) {
  for (std::size_t i = 0; i < rows; ++i)
    starts_[i] = static_cast<std::byte*>(const_cast<void*>(address_of(i)));
}

ChunkedArray ChunkedArray::field(std::size_t offset) const {
  assert(offset <= stride_);
  ChunkedArray view(*this);
  view.offset_ += offset;
  for (std::byte*& start : view.starts_) start += offset;
  return view;
}

ChunkedArray ChunkedArray::grown(std::size_t used, std::size_t rows) const {
  assert(used <= capacity_ && used <= rows && !is_borrowed());
  ChunkedArray array(*this);
  if (rows <= capacity_) return array;
  array.capacity_ += std::exchange(array.spare_rows_, 0);
  if (rows <= array.capacity_) return array;
  if (!in_memory()) return {stride_, file_->grown(std::max(rows, capacity_ + capacity_ / 8))};

  const std::size_t full_chunks = array.capacity_ >> shift_;
  const std::size_t shared_rows = full_chunks << shift_;
  array.starts_.resize(full_chunks);
  array.owners_.resize(full_chunks);
  for (array.capacity_ = shared_rows; array.capacity_ < rows;) {
    // A small array grows by half at a time, and a large one by chunks.
    const std::size_t added = array.capacity_ > 0
                                  ? mask_ + 1
                                  : std::min(mask_ + 1, std::max(rows, capacity_ + capacity_ / 2));
    array.owners_.push_back(allocate(added * stride_));
    array.starts_.push_back(array.owners_.back().get());
    array.capacity_ += added;
  }
  if (used > shared_rows && stride_ > 0) {
    std::memcpy(array.address(shared_rows), row(shared_rows), (used - shared_rows) * stride_);
  }
  return array;
}

ChunkedArray ChunkedArray::copy(std::size_t used, const Spill& spill) const {
  ChunkedArray array(stride_, used, spill);
  for (std::size_t i = 0; i < used && stride_ > 0; ++i) array.write(i, {row(i), stride_});
  return array;
}

ChunkedArray ChunkedArray::reordered(std::span<const std::uint32_t> order, const Job& job) const {
  ChunkedArray array(stride_, order.size(), spill());
  job.for_ranges(order.size(), rows_per_write(stride_), [&](std::size_t begin, std::size_t end) {
    ChunkedArray staged(stride_, end - begin);
    in_groups(order.subspan(begin, end - begin), [&](std::size_t first, auto some) {
      for (std::size_t i = 0; i < some.size(); ++i)
        staged.write(first + i, {row(some[i]), stride_});
    });
    array.write_rows(begin, staged);
  });
  return array;
}

void ChunkedArray::write(std::size_t i, std::span<const std::byte> bytes) {
  assert(!is_borrowed());
  if (!in_memory()) return file_->write(i, offset_, bytes);
  std::ranges::copy(bytes, address(i));
}

void ChunkedArray::write_rows(std::size_t first, const ChunkedArray& staged) {
  assert(staged.stride_ == stride_ && staged.in_memory() && offset_ == 0);
  if (in_memory()) {
    for (std::size_t i = 0; i < staged.capacity_ && stride_ > 0; ++i)
      write(first + i, {staged.address(i), stride_});
    return;
  }
  staged.for_each_chunk(staged.capacity_, [&](std::string_view rows) {
    file_->write_rows(first, std::as_bytes(std::span(rows)));
    first += rows.size() / stride_;
  });
}

std::size_t ChunkedArray::rows_per_write(std::size_t row_bytes) const {
  return in_memory() ? kRowsAtOnce : divide_up(kStagedBytes, row_bytes);
}

void ChunkedArray::zero_row(std::size_t i) { write(i, std::vector<std::byte>(stride_)); }

void ChunkedArray::swap_rows(std::size_t a, std::size_t b) {
  assert(!is_borrowed());
  std::swap_ranges(address(a), address(a) + stride_, address(b));
}

void ChunkedArray::for_each_chunk(std::size_t used,
                                  const std::function<void(std::string_view)>& take) const {
  const std::size_t at_once = in_memory() ? mask_ + 1 : kRowsAtOnce;
  std::vector<std::byte> gathered(in_memory() ? 0 : at_once * stride_);
  for (std::size_t first = 0; first < used; first += at_once) {
    const std::size_t rows = std::min(used - first, at_once);
    for (std::size_t i = 0; i < rows && !in_memory(); ++i)
      std::copy_n(row(first + i), stride_, &gathered[i * stride_]);
    const std::byte* start = in_memory() ? address(first) : gathered.data();
    take({reinterpret_cast<const char*>(start), rows * stride_});
  }
}

}  // namespace deltaemg
