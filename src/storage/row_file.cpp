#include "storage/row_file.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cassert>
#include <numeric>
#include <utility>
#include <vector>

#include "base/platform.hpp"
#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

/// A change reads the blocks and vectors of two graphs at most, and the codes of the clusters.
constexpr std::size_t kFilesPerThread = 5;
/// After so many misses of consecutive rows, more are likely to follow.
constexpr std::size_t kMissesBeforeReadingAhead = 2;

thread_local std::uint64_t read_requests = 0;

}  // namespace

/// The rows of one file that one thread used last. A row's checksum shows whether it has changed.
class RowFile::Cache {
 public:
  static constexpr std::size_t kNone = kKeptRows;

  static Cache& of(const RowFile& file) {
    thread_local std::array<Cache, kFilesPerThread> caches;
    const std::uint64_t serial = file.files_->serial;
    if (caches.front().serial_ == serial) return caches.front();
    const auto found = std::ranges::find(caches.begin(), caches.end() - 1, serial, &Cache::serial_);
    std::rotate(caches.begin(), found, found + 1);
    if (caches.front().serial_ != serial) caches.front() = Cache(serial, file.stride_);
    return caches.front();
  }

  Cache() = default;

  /// The slot that holds the row, or kNone.
  std::size_t find(std::uint32_t row, std::uint32_t checksum) {
    std::size_t slot = heads_[row % kLists];
    while (slot != kNone && slots_[slot].tag != tag(row, checksum)) slot = slots_[slot].next;
    if (slot != kNone) slots_[slot].used = ++clock_;
    return slot;
  }
  /// Empties the slots in turn, but passes over those of the last few rows that were used.
  std::size_t claim() {
    do {
      hand_ = (hand_ + 1) % kKeptRows;
    } while (slots_[hand_].used + kSpared > clock_);
    Slot& slot = slots_[hand_];
    if (slot.tag != 0) {
      std::uint8_t* link = &heads_[((slot.tag >> 32) - 1) % kLists];
      while (*link != hand_) link = &slots_[*link].next;
      *link = slot.next;
    }
    slot = {0, ++clock_, kNone};
    return hand_;
  }
  void fill(std::size_t slot, std::uint32_t row, std::uint32_t checksum) {
    slots_[slot].tag = tag(row, checksum);
    slots_[slot].next = std::exchange(heads_[row % kLists], static_cast<std::uint8_t>(slot));
  }
  std::byte* bytes(std::size_t slot) { return &bytes_[slot * stride_]; }

  std::size_t next_in_order = 0;
  std::size_t misses_in_order = 0;

 private:
  static_assert(kNone <= 255);
  static constexpr std::size_t kSpared = kRowsAtOnce + kRowsAtOnce / 2;
  static constexpr std::size_t kLists = 4 * kKeptRows;
  struct Slot {
    std::uint64_t tag = 0;
    std::uint64_t used = 0;
    std::uint8_t next = kNone;
  };

  Cache(std::uint64_t serial, std::size_t stride)
      : serial_(serial),
        stride_(round_up(stride, kCacheLine)),
        bytes_(kKeptRows * stride_),
        slots_(kKeptRows),
        heads_(kLists, kNone) {}

  static std::uint64_t tag(std::uint32_t row, std::uint32_t checksum) {
    return (row + std::uint64_t{1}) << 32 | checksum;
  }

  std::uint64_t serial_ = 0;
  std::size_t stride_ = 0;
  std::uint64_t clock_ = kSpared;
  std::size_t hand_ = 0;
  Buffer<std::byte> bytes_;
  std::vector<Slot> slots_;
  std::vector<std::uint8_t> heads_;  ///< Of a list of slots for each remainder of a row's number.
};

/// Copies of some rows, in order. The file gives them in place of a read for as long as this lives.
class RowFile::Held {
 public:
  Held(RowFile& file, const Bitmap& rows, const Job& job) : file_(file), rows_(rows) {
    std::vector<std::uint32_t> listed;
    for (const std::uint64_t word : rows.words().span())
      before_.push_back(before_.back() + std::popcount(word));
    rows.for_each(file.capacity(), [&](std::uint32_t row) { listed.push_back(row); });
    bytes_ = Buffer<std::byte>(listed.size() * file.stride_);
    job.silent().for_ranges(listed.size(), kRowsAtOnce, [&](std::size_t begin, std::size_t end) {
      std::array<iovec, kRowsAtOnce> buffers;
      for (std::size_t i = begin; i < end; ++i)
        buffers[i - begin] = {&bytes_[i * file.stride_], file.stride_};
      file.read_into(std::span(listed).subspan(begin, end - begin), buffers, end - begin);
    });
    file.held_ = this;
  }
  Held(const Held&) = delete;
  Held& operator=(const Held&) = delete;
  ~Held() { file_.held_ = nullptr; }

  [[nodiscard]] bool has(std::size_t i) const { return rows_.test(i); }
  [[nodiscard]] const std::byte* row(std::size_t i) const {
    const std::uint64_t earlier = rows_.words()[i / 64] & ((std::uint64_t{1} << i % 64) - 1);
    return &bytes_[(before_[i / 64] + std::popcount(earlier)) * file_.stride_];
  }

 private:
  RowFile& file_;
  const Bitmap& rows_;
  std::vector<std::size_t> before_{0};  ///< How many rows precede each word of the bitmap.
  Buffer<std::byte> bytes_;
};

RowFile::Files::Files(std::filesystem::path scratch_folder, std::shared_ptr<const InputFile> file,
                      std::uint64_t start)
    : folder(std::move(scratch_folder)), index(std::move(file)), offset(start) {
  static std::atomic<std::uint64_t> last{0};
  serial = ++last;
}

RowFile::RowFile(std::size_t stride, std::shared_ptr<Files> files, Buffer<std::uint32_t> checksums,
                 Buffer<Lies> places)
    : stride_(stride),
      files_(std::move(files)),
      checksums_(std::move(checksums)),
      places_(std::move(places)) {}

RowFile::RowFile(std::size_t stride, std::size_t rows, std::filesystem::path folder)
    : RowFile(stride, std::make_shared<Files>(std::move(folder), nullptr, 0),
              Buffer<std::uint32_t>(rows), Buffer<Lies>(rows)) {}

RowFile::RowFile(std::size_t stride, std::shared_ptr<const InputFile> file, std::uint64_t offset,
                 Buffer<std::uint32_t> checksums)
    : stride_(stride), checksums_(std::move(checksums)), places_(checksums_.size()) {
  advise_random_reads(file->descriptor());
  std::filesystem::path folder = folder_of(file->path());
  files_ = std::make_shared<Files>(std::move(folder), std::move(file), offset);
  std::ranges::fill(places_.span(), Lies::in_index_file);
}

std::uint32_t RowFile::checksum(const void* row, std::size_t stride) {
  return kernels().crc32c(0, row, stride);
}

std::uint64_t RowFile::reads() { return read_requests; }

RowFile RowFile::grown(std::size_t rows) const {
  return {stride_, files_, checksums_.copy(capacity(), rows), places_.copy(capacity(), rows)};
}

std::uint32_t RowFile::checksum_of(std::size_t i) const {
  assert(i < capacity());
  return __atomic_load_n(&checksums_[i], __ATOMIC_RELAXED);
}

RowFile::Lies RowFile::place_of(std::size_t i) const {
  return Lies{
      __atomic_load_n(reinterpret_cast<const std::uint8_t*>(&places_[i]), __ATOMIC_ACQUIRE)};
}

const ScratchFile& RowFile::scratch() const {
  return *files_->scratch.get([&] { return std::make_unique<ScratchFile>(files_->folder); });
}

void RowFile::holding(const Bitmap& rows, const Job& job, const std::function<void()>& work) {
  assert(held_ == nullptr && rows.capacity() >= capacity());
  const Held held(*this, rows, job);
  work();
}

const std::byte* RowFile::row(std::size_t i) const {
  if (held_ != nullptr && held_->has(i)) return held_->row(i);
  Cache& cache = Cache::of(*this);
  const auto number = static_cast<std::uint32_t>(i);
  if (const std::size_t slot = cache.find(number, checksum_of(i)); slot != Cache::kNone)
    return cache.bytes(slot);
  cache.misses_in_order = i == cache.next_in_order ? cache.misses_in_order + 1 : 0;
  const bool reads_ahead = cache.misses_in_order >= kMissesBeforeReadingAhead;
  const std::size_t count = reads_ahead ? std::min(kRowsAtOnce, capacity() - i) : 1;
  cache.next_in_order = i + count;
  std::array<std::uint32_t, kRowsAtOnce> rows;
  std::iota(rows.begin(), rows.end(), number);
  read(cache, std::span(rows).first(count), 1);
  return cache.bytes(cache.find(number, checksum_of(i)));
}

void RowFile::fetch(std::span<const std::uint32_t> rows) const {
  assert(rows.size() <= kRowsAtOnce);
  Cache& cache = Cache::of(*this);
  std::array<std::uint32_t, kRowsAtOnce> missing;
  auto* end = std::ranges::copy_if(rows, missing.data(), [&](std::uint32_t i) {
                return (held_ == nullptr || !held_->has(i)) &&
                       cache.find(i, checksum_of(i)) == Cache::kNone;
              }).out;
  std::sort(missing.data(), end);
  const std::span<const std::uint32_t> distinct(missing.data(), std::unique(missing.data(), end));
  if (!distinct.empty()) read(cache, distinct, distinct.size());
}

void RowFile::read(Cache& cache, std::span<const std::uint32_t> rows, std::size_t needed) const {
  std::array<std::size_t, kRowsAtOnce> slots;
  std::array<iovec, kRowsAtOnce> buffers;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    slots[i] = cache.claim();
    buffers[i] = {cache.bytes(slots[i]), stride_};
  }
  const Arrived arrived = read_into(rows, buffers, needed);
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (const auto checksum = arrived[i]) cache.fill(slots[i], rows[i], *checksum);
  }
}

RowFile::Arrived RowFile::read_into(std::span<const std::uint32_t> rows,
                                    std::span<const iovec> buffers, std::size_t needed) const {
  std::array<Read, kRowsAtOnce> reads;
  std::array<const Read*, kRowsAtOnce> read_of{};
  std::size_t count = 0;
  Lies last = Lies::nowhere;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const Lies place = place_of(rows[i]);
    const bool follows = std::exchange(last, place) == place && i > 0 && rows[i] == rows[i - 1] + 1;
    if (place == Lies::nowhere) continue;
    if (!follows) {
      reads[count++] =
          place == Lies::in_index_file
              ? Read{files_->index->descriptor(), files_->offset + rows[i] * stride_, {}}
              : Read{scratch().descriptor(), rows[i] * stride_, {}};
    }
    Read& request = reads[count - 1];
    request.buffers = {&buffers[i - request.buffers.size()], request.buffers.size() + 1};
    read_of[i] = &request;
  }
  read_requests += count;
  if (count > 0)
    read_together(std::span(reads).first(count),
                  count > 1 ? usual_read_method() : ReadMethod::threads);

  Arrived arrived;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    auto* bytes = static_cast<std::byte*>(buffers[i].iov_base);
    const std::uint32_t expected = checksum_of(rows[i]);
    if (read_of[i] == nullptr || !read_of[i]->is_whole || checksum(bytes, stride_) != expected) {
      if (i >= needed) continue;
      read_alone(rows[i], bytes);
    }
    arrived[i] = expected;
  }
  return arrived;
}

void RowFile::read_alone(std::size_t i, std::byte* out) const {
  const Lies place = place_of(i);
  if (place == Lies::nowhere) return static_cast<void>(std::fill_n(out, stride_, std::byte{0}));
  ++read_requests;
  const bool is_saved = place == Lies::in_index_file;
  const std::uint64_t offset = (is_saved ? files_->offset : 0) + i * stride_;
  is_saved ? files_->index->read(offset, out, stride_) : scratch().read(offset, out, stride_);
  if (checksum(out, stride_) == checksum_of(i)) return;
  throw FormatError((is_saved ? files_->index->path().string() : "the index's temporary file") +
                    " is damaged: the block at byte " + std::to_string(offset) +
                    " does not match its checksum");
}

void RowFile::write(std::size_t i, std::size_t offset, std::span<const std::byte> bytes) {
  assert(i < capacity() && offset + bytes.size() <= stride_);
  thread_local std::vector<std::byte> whole;
  if (bytes.size() < stride_) {
    whole.assign(stride_, std::byte{0});
    if (place_of(i) != Lies::nowhere) std::copy_n(row(i), stride_, whole.data());
    std::ranges::copy(bytes, &whole[offset]);
    bytes = whole;
  }
  write_rows(i, bytes);
}

void RowFile::write_rows(std::size_t first, std::span<const std::byte> bytes) {
  assert(bytes.size() % stride_ == 0 && first + bytes.size() / stride_ <= capacity());
  assert(held_ == nullptr);
  scratch().write(first * stride_, bytes.data(), bytes.size());
  for (std::size_t i = first; !bytes.empty(); ++i, bytes = bytes.subspan(stride_)) {
    __atomic_store_n(&checksums_[i], checksum(bytes.data(), stride_), __ATOMIC_RELAXED);
    __atomic_store_n(reinterpret_cast<std::uint8_t*>(&places_[i]),
                     static_cast<std::uint8_t>(Lies::in_scratch_file), __ATOMIC_RELEASE);
  }
}

}  // namespace deltaemg
