// CRC-32C by the instruction that every processor with AVX2 has.
#pragma once

#include <immintrin.h>

#include "kernels/generic/lanes.hpp"

namespace deltaemg {
namespace {

inline std::uint32_t crc32c_by_instruction(std::uint32_t crc, const void* data, std::size_t size) {
  const auto* bytes = static_cast<const std::uint8_t*>(data);
  std::uint64_t wide = ~crc;
  for (; size >= 8; size -= 8, bytes += 8) wide = _mm_crc32_u64(wide, load<std::uint64_t>(bytes));
  crc = static_cast<std::uint32_t>(wide);
  for (std::size_t i = 0; i < size; ++i) crc = _mm_crc32_u8(crc, bytes[i]);
  return ~crc;
}

}  // namespace
}  // namespace deltaemg
