// What the tests and the fuzzer do with a doubtful index file.
#pragma once

#include <algorithm>
#include <cstring>
#include <string>
#include <vector>

#include "deltaemg/index.hpp"
#include "index/file_layout.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg::test {

/// Makes the checksums right again, so that only the checks of the contents stand in the way.
inline void reseal(std::string& bytes) {
  FileHeader header{};
  if (bytes.size() < sizeof header) return;
  std::memcpy(&header, bytes.data(), sizeof header);
  std::size_t offset = sizeof header;
  for (FileHeader::Extent& extent : header.sections) {
    const std::size_t size = std::min(round_up(extent.bytes, kCacheLine), bytes.size() - offset);
    extent.checksum = kernels().crc32c(0, bytes.data() + offset, size);
    offset += size;
  }
  header.checksum = checksum_of(header);
  std::memcpy(bytes.data(), &header, sizeof header);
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
  for (const Id id : ids) static_cast<void>(index.neighbors(id));
  const Id added = 123'456;
  index.add(view, {.ids = {&added, 1}}, {.threads = 1});
  index.remove(ids, {.threads = 1});
}

}  // namespace deltaemg::test
