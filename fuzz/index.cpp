// The index loader. Checksums are made right first, or they would stop nearly every input.
#include <unistd.h>

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <string>

#include "../tests/support/index_bytes.hpp"

namespace {

using deltaemg::Index;

/// A mapped index is searched before its contents are checked.
Index mapped(const std::string& bytes) {
  const auto path =
      std::filesystem::temp_directory_path() / ("deltaemg-fuzz-" + std::to_string(::getpid()));
  std::ofstream(path, std::ios::binary) << bytes;
  try {
    Index index = Index::load(path, {.mmap = true});
    std::filesystem::remove(path);
    return index;
  } catch (...) {
    std::filesystem::remove(path);
    throw;
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  std::string bytes(data, data + size);
  deltaemg::test::reseal(bytes);
  for (const bool maps : {false, true}) {
    try {
      Index index = maps ? mapped(bytes) : Index::deserialize(bytes);
      deltaemg::test::exercise(index);
    } catch (const deltaemg::FormatError&) {
      continue;
    }
  }
  return 0;
}
