// The index loader. Checksums are made right first, or they would stop nearly every input.
#include <cstdint>
#include <string>

#include "../tests/support/index_bytes.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  std::string bytes(data, data + size);
  deltaemg::test::reseal(bytes);
  try {
    deltaemg::Index index = deltaemg::Index::deserialize(bytes);
    deltaemg::test::exercise(index);
  } catch (const deltaemg::FormatError&) {
    return 0;
  }
  return 0;
}
