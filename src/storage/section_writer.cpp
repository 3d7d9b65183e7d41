#include "storage/section_writer.hpp"

#include <algorithm>
#include <cassert>

#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

/// Small enough that a piece is still in the cache when its checksum has been taken.
constexpr std::size_t kWrittenAtOnce = std::size_t{1} << 20;

}  // namespace

SectionWriter::SectionWriter(const Sink& sink, const Job& job)
    : sink_(sink), job_(job), offset_(sizeof(FileHeader)) {
  FileHeader header{kMagic, kFormatVersion, 0, {}};
  header.checksum = kernels().crc32c(0, &header, sizeof header);
  sink_(bytes_of(&header, 1));
}

void SectionWriter::pad_to(std::size_t alignment) {
  if (directory_.empty()) return;
  assert(offset_ == directory_.back().offset + directory_.back().bytes);
  static constexpr std::array<char, kDirectAlignment> kZeros{};
  append({kZeros.data(), round_up(offset_, alignment) - offset_});
}

void SectionWriter::begin(const SectionType& type, std::uint64_t bytes) {
  if (bytes == 0) return;
  pad_to(bytes >= kLargeSection ? kDirectAlignment : kCacheLine);
  directory_.push_back(DirectoryEntry::of(type, offset_, bytes));
}

void SectionWriter::append(std::string_view bytes) {
  for (std::size_t at = 0; at < bytes.size(); at += kWrittenAtOnce) {
    const std::string_view piece = bytes.substr(at, kWrittenAtOnce);
    job_.count(piece.size());
    std::uint32_t& checksum = directory_.back().checksum;
    checksum = kernels().crc32c(checksum, piece.data(), piece.size());
    sink_(piece);
    offset_ += piece.size();
  }
}

void SectionWriter::write(const SectionType& type, const SectionType& checksums,
                          const ChunkedArray& array, std::size_t rows, const RowEdit& edit) {
  const std::size_t stride = array.stride();
  if (stride == 0) return;
  std::vector<std::uint32_t> each;
  each.reserve(rows);
  std::string edited;
  begin(type, rows * stride);
  array.for_each_chunk(rows, [&](std::string_view bytes) {
    for (const std::size_t most = round_up(kWrittenAtOnce / 2, stride); !bytes.empty();) {
      std::string_view piece = bytes.substr(0, most);
      for (std::size_t at = 0; at < piece.size(); at += stride) {
        if (edit.applies(each.size())) {
          if (piece.data() != edited.data()) piece = edited = piece;
          edit.apply(each.size(), std::as_writable_bytes(std::span(edited).subspan(at, stride)));
        }
        each.push_back(RowFile::checksum(&piece[at], stride));
      }
      append(piece);
      bytes.remove_prefix(piece.size());
    }
  });
  write(checksums, each);
}

void SectionWriter::finish() {
  pad_to(kCacheLine);
  const std::string_view directory = bytes_of(directory_.data(), directory_.size());
  FileFooter footer{static_cast<std::uint32_t>(directory_.size()), 0, kMagic};
  footer.checksum = kernels().crc32c(kernels().crc32c(0, directory.data(), directory.size()),
                                     &footer.sections, sizeof footer.sections);
  sink_(directory);
  sink_(bytes_of(&footer, 1));
}

}  // namespace deltaemg
