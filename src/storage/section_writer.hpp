// Writes a file of sections as a stream: no section needs to be whole in memory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "base/job.hpp"
#include "storage/chunked_array.hpp"
#include "storage/sections.hpp"

namespace deltaemg {

template <class T>
std::string_view bytes_of(const T* values, std::size_t count) {
  return {reinterpret_cast<const char*>(values), count * sizeof(T)};
}

class SectionWriter {
 public:
  using Sink = std::function<void(std::string_view)>;

  /// Changes some rows on their way into the file.
  struct RowEdit {
    std::function<bool(std::size_t row)> applies;
    std::function<void(std::size_t row, std::span<std::byte> bytes)> apply;
  };

  /// It counts bytes.
  SectionWriter(const Sink& sink, const Job& job);

  /// Starts a section, which `append` must then give so many bytes. An empty one is left out.
  void begin(const SectionType& type, std::uint64_t bytes);
  void append(std::string_view bytes);

  /// A whole section, from anything with `data` and `size`.
  template <class Array>
  void write(const SectionType& type, const Array& values) {
    const std::string_view bytes = bytes_of(values.data(), values.size());
    begin(type, bytes.size());
    append(bytes);
  }

  /// A whole section, from the first `rows` of an array.
  void write(const SectionType& type, const ChunkedArray& array, std::size_t rows) {
    begin(type, rows * array.stride());
    array.for_each_chunk(rows, [&](std::string_view bytes) { append(bytes); });
  }

  /// The same for rows that may be read singly: each one's checksum goes into a second section.
  void write(const SectionType& type, const SectionType& checksums, const ChunkedArray& array,
             std::size_t rows, const RowEdit& edit);

  /// Writes the directory.
  void finish();

 private:
  void pad_to(std::size_t alignment);

  const Sink& sink_;
  Job job_;
  std::uint64_t offset_ = 0;
  std::vector<DirectoryEntry> directory_;
};

}  // namespace deltaemg
