// CRC-32C by the instruction that every processor with AVX2 has.
#pragma once

#include <immintrin.h>

#include "kernels/generic/lanes.hpp"

namespace deltaemg {
namespace {

/// The instruction takes three cycles, and one can start in each. So three runs of so many bytes
/// are summed side by side.
constexpr std::size_t kCrcRun = 256;

/// What a run of zeros does to a sum. That is linear, so it is a table for each of the sum's bytes.
struct CrcShift {
  constexpr CrcShift() {
    for (std::size_t bit = 0; bit < 32; ++bit) {
      std::uint32_t sum = std::uint32_t{1} << bit;
      for (std::size_t i = 0; i < 8 * kCrcRun; ++i) sum = (sum >> 1) ^ (sum & 1) * 0x82f63b78U;
      for (std::size_t byte = 0; byte < 256; ++byte)
        table[bit / 8][byte] ^= (byte >> bit % 8 & 1) * sum;
    }
  }
  [[nodiscard]] std::uint64_t operator()(std::uint64_t sum) const {
    return table[0][sum & 255] ^ table[1][sum >> 8 & 255] ^ table[2][sum >> 16 & 255] ^
           table[3][sum >> 24];
  }
  std::uint32_t table[4][256] = {};
};

inline std::uint32_t crc32c_by_instruction(std::uint32_t crc, const void* data, std::size_t size) {
  static constexpr CrcShift kShift;
  const auto* bytes = static_cast<const std::uint8_t*>(data);
  std::uint64_t wide = ~crc;
  for (; size >= 3 * kCrcRun; size -= 3 * kCrcRun, bytes += 3 * kCrcRun) {
    std::uint64_t sums[3] = {wide, 0, 0};
    for (std::size_t at = 0; at < kCrcRun; at += 8) {
      for (std::size_t run = 0; run < 3; ++run)
        sums[run] = _mm_crc32_u64(sums[run], load<std::uint64_t>(bytes + run * kCrcRun + at));
    }
    wide = kShift(kShift(sums[0]) ^ sums[1]) ^ sums[2];
  }
  for (; size >= 8; size -= 8, bytes += 8) wide = _mm_crc32_u64(wide, load<std::uint64_t>(bytes));
  crc = static_cast<std::uint32_t>(wide);
  for (std::size_t i = 0; i < size; ++i) crc = _mm_crc32_u8(crc, bytes[i]);
  return ~crc;
}

}  // namespace
}  // namespace deltaemg
