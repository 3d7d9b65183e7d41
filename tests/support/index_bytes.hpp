// What the tests and the fuzzer do with a doubtful index file.
#pragma once

#include <algorithm>
#include <cstring>
#include <string>
#include <utility>
#include <vector>

#include "deltaemg/index.hpp"
#include "index/file/layout.hpp"
#include "kernels/kernels.hpp"
#include "storage/directory.hpp"
#include "storage/version1.hpp"

namespace deltaemg::test {

inline std::vector<LocatedSection> directory_of(const std::string& bytes) {
  return read_directory(
      {"it", bytes.size(), [&](std::uint64_t offset, void* out, std::size_t size) {
         std::memcpy(out, &bytes[offset], size);
       }});
}

/// Makes the checksums right again, so that only the checks of the contents stand in the way.
inline void reseal(std::string& bytes) {
  const auto edit = [&]<class Part>(std::size_t offset, Part part, auto change) {
    if (offset > bytes.size() || sizeof part > bytes.size() - offset) return;
    std::memcpy(&part, &bytes[offset], sizeof part);
    change(part);
    std::memcpy(&bytes[offset], &part, sizeof part);
  };
  const auto checksum = [&](std::size_t begin, std::size_t end) {
    end = std::min(end, bytes.size());
    return begin < end ? kernels().crc32c(0, &bytes[begin], end - begin) : 0;
  };
  const auto seal = [](auto& header) {
    header.checksum = 0;
    header.checksum = kernels().crc32c(0, &header, sizeof header);
  };
  if (bytes.size() > 8 && bytes[8] == 1) {
    return edit(0, Version1Header{}, [&](Version1Header& header) {
      std::size_t offset = sizeof header;
      for (Version1Header::Extent& extent : header.sections) {
        const std::size_t begin =
            std::exchange(offset, offset + round_up(extent.bytes, kCacheLine));
        extent.checksum = checksum(begin, offset);
      }
      seal(header);
    });
  }
  edit(0, FileHeader{}, seal);
  const std::size_t footer_at = bytes.size() - sizeof(FileFooter);
  edit(footer_at, FileFooter{}, [&](FileFooter& footer) {
    if (footer.sections > footer_at / sizeof(DirectoryEntry)) return;
    const std::size_t directory = footer_at - footer.sections * sizeof(DirectoryEntry);
    std::size_t end = directory;
    for (std::size_t i = footer.sections; i-- > 0;) {
      edit(directory + i * sizeof(DirectoryEntry), DirectoryEntry{}, [&](DirectoryEntry& entry) {
        entry.checksum = checksum(entry.offset, std::exchange(end, entry.offset));
      });
    }
    footer.checksum = checksum(directory, footer_at + sizeof footer.sections);
  });
}

/// Reads the index in every way, and then changes it. A mapped one may throw FormatError.
inline void exercise(Index& index) {
  const std::vector<float> query(index.dim(), 1);
  const VectorsView view(query.data(), 1, query.size());
  std::vector<Id> ids = index.ids();
  std::erase_if(ids, [](Id id) { return id < 0; });
  ids.resize(ids.size() / 2);
  const Filter filter = index.filter(ids);
  static_cast<void>(index.info());
  static_cast<void>(index.search(view));
  static_cast<void>(index.search(view, {.k = 3, .alpha = 1.5}));
  static_cast<void>(index.search(view, {.alpha = 1, .allow = &filter}));
  static_cast<void>(index.within(view, 100, {.beam = 2}));
  static_cast<void>(index.get(ids));
  static_cast<void>(index.labels(ids));
  static_cast<void>(index.keys(ids));
  static_cast<void>(index.attributes(ids));
  static_cast<void>(index.contains_key("key 1"));
  for (const auto& [name, type] : index.info().attributes) {
    const bool is_number = type <= ColumnType::boolean;
    const AttributeValue value = is_number ? AttributeValue(1.0) : AttributeValue("2024-01-01");
    SearchOptions options{.where = Condition::compare(name, Relation::unequal, value)};
    if (type != ColumnType::strings) options.group_by = name;
    static_cast<void>(index.search(view, options));
  }
  for (const Id id : ids) static_cast<void>(index.neighbors(id));
  const Id added = 123'456;
  index.add(view, {.ids = {&added, 1}}, {.threads = 1});
  index.remove(ids, {.threads = 1});
}

}  // namespace deltaemg::test
