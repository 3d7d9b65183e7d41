#include "storage/section_reader.hpp"

#include <algorithm>
#include <string>
#include <utility>

#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kReadAtOnce = std::size_t{1} << 20;

/// A tag comes from the file, and may end up on a terminal.
std::string printable(std::string_view tag) {
  std::string text(tag);
  std::ranges::replace_if(
      text, [](char letter) { return letter < ' ' || letter > '~'; }, '?');
  return text;
}

}  // namespace

SectionReader::SectionReader(const IndexBytes& file, std::span<const SectionType> known,
                             const std::shared_ptr<std::byte>& mapping, Checks checks,
                             const Job& job, LeftInFile left)
    : file_(file), checks_(checks), job_(job), left_(std::move(left)) {
  for (const auto& [entry, checked_bytes] : read_directory(file)) {
    const auto type = std::ranges::find(known, entry.name(), &SectionType::tag);
    const bool is_known = type != known.end();
    if (!is_known && entry.required != 0) {
      throw FormatError(file.name + " needs a section of " + printable(entry.name()) +
                        ", which this deltaemg cannot read: upgrade deltaemg");
    }
    if (std::ranges::count(left_.tags, entry.name()) > 0) {
      unread_.push_back({entry, checked_bytes});
      continue;
    }
    if (!is_known && !mapping) {
      scan({entry, checked_bytes}, 0);
      continue;
    }
    const std::size_t size = std::max(entry.bytes, checked_bytes);
    const std::size_t spare = mapping ? 0 : ChunkedArray::spare_bytes(size);
    const std::shared_ptr<std::byte> data =
        mapping ? std::shared_ptr<std::byte>(mapping, mapping.get() + entry.offset)
                : allocate(size + spare);
    if (!mapping || checks == Checks::everything ||
        (is_known && type->size == SectionType::small)) {
      std::uint32_t checksum = 0;
      for (std::size_t at = 0; at < size; at += kReadAtOnce) {
        job.count(std::min(kReadAtOnce, size - at));
        const std::size_t length = std::min(kReadAtOnce, size - at);
        if (!mapping) file.read(entry.offset + at, data.get() + at, length);
        if (checked_bytes > 0) checksum = kernels().crc32c(checksum, data.get() + at, length);
      }
      if (checksum != entry.checksum) fail(entry.name(), "does not match its checksum");
    }
    if (!is_known) continue;
    if (find(*type).size() > 0) fail(type->tag, "stands twice");
    sections_.push_back({type->tag, {data, entry.bytes}, spare});
  }
}

Buffer<std::uint32_t> SectionReader::scan(const LocatedSection& section, std::size_t stride) const {
  const auto& [entry, size] = section;
  Buffer<std::uint32_t> each(stride > 0 ? entry.bytes / stride : 0);
  std::vector<char> piece(round_up(kReadAtOnce, std::max<std::size_t>(stride, 1)));
  std::uint32_t checksum = 0;
  for (std::size_t at = 0, row = 0; at < size; at += piece.size()) {
    job_.count(std::min(piece.size(), size - at));
    const std::size_t length = std::min(piece.size(), size - at);
    file_.read(entry.offset + at, piece.data(), length);
    checksum = kernels().crc32c(checksum, piece.data(), length);
    for (; row < each.size() && row * stride < at + length; ++row)
      each[row] = RowFile::checksum(&piece[row * stride - at], stride);
  }
  if (checksum != entry.checksum) fail(entry.name(), "does not match its checksum");
  return each;
}

ChunkedArray SectionReader::rows(const SectionType& type, std::size_t stride,
                                 std::size_t count) const {
  const auto found = std::ranges::find(sections_, type.tag, &Section::tag);
  return {stride, count, buffer<std::byte>(type, stride * count).owner(),
          found == sections_.end() ? 0 : found->spare};
}

ChunkedArray SectionReader::rows(const SectionType& type, const SectionType& checksums,
                                 std::size_t stride, std::size_t count) const {
  const auto found = std::ranges::find(
      unread_, type.tag, [](const LocatedSection& section) { return section.entry.name(); });
  if (found == unread_.end()) return rows(type, stride, count);
  if (found->entry.bytes != stride * count) fail(type.tag, "has the wrong size");
  if (found->entry.bytes == 0) return {stride, count};
  // Format version 1 has no checksums of rows.
  const bool is_scanned = checks_ == Checks::everything || find(checksums).size() == 0;
  return {stride,
          RowFile(stride, left_.file, found->entry.offset,
                  is_scanned ? scan(*found, stride) : buffer<std::uint32_t>(checksums, count))};
}

const Buffer<std::byte>& SectionReader::find(const SectionType& type) const {
  static const Buffer<std::byte> kEmpty;
  const auto found = std::ranges::find(sections_, type.tag, &Section::tag);
  return found == sections_.end() ? kEmpty : found->bytes;
}

void SectionReader::fail(std::string_view tag, const char* fault) const {
  file_.damaged("the section of " + printable(tag) + " " + fault);
}

}  // namespace deltaemg
