#include "index/change/copy_finder.hpp"

#include <array>
#include <cstring>

#include "base/memory.hpp"

namespace deltaemg {

std::vector<std::uint64_t> hash_rows(const RowSource& rows, const Job& job) {
  std::vector<std::uint64_t> hashes(rows.rows);
  job.for_ranges(rows.rows, 1 + (1 << 18) / rows.dim, [&](std::size_t begin, std::size_t end) {
    std::vector<float> values(round_up(rows.dim, 8));
    for (std::size_t row = begin; row < end; ++row) {
      rows.read(row, values.data());
      for (float& value : values) value += 0.0F;  // Makes -0 into 0.
      std::array<std::uint64_t, 4> lanes{};
      for (std::size_t at = 0; at < values.size(); at += 8) {
        std::array<std::uint64_t, 4> words{};
        std::memcpy(words.data(), &values[at], sizeof words);
        for (std::size_t i = 0; i < lanes.size(); ++i) lanes[i] = mix(lanes[i] + words[i] + 1);
      }
      for (const std::uint64_t lane : lanes) hashes[row] = mix(hashes[row] + lane);
    }
  });
  return hashes;
}

}  // namespace deltaemg
