#include "codes/rabitq.hpp"

#include <algorithm>
#include <bit>
#include <cassert>
#include <cstring>

namespace deltaemg {
namespace {

/// The table's and g's rounding come to about 1/25 of the query's norm, in units in which RaBitQ's
/// own error is 0.6 of its distance from the node. They are equal at this ratio.
constexpr float kNoiseRatio = 1.0F / 16;

/// The nearest bfloat16, in the high half.
std::uint32_t to_bfloat(float value) {
  return (std::bit_cast<std::uint32_t>(value) + 0x8000U) & 0xffff0000U;
}

}  // namespace

Quantizer::Quantizer(std::size_t padded_dim, std::size_t bits, std::uint64_t seed)
    : rotation_(padded_dim, seed, bits), bits_(bits) {
  assert(bits <= kMaxCodeBits);
}

void Quantizer::encode(const float* from, const float* to, std::size_t slot, std::byte* batches,
                       Estimates estimates) const {
  std::byte* batch = batches + slot / kBatch * batch_bytes();
  const EdgeSums sums = kernels().encode(from, to, rotation_.dim(), bits_, slot % kBatch,
                                         reinterpret_cast<std::uint8_t*>(batch) + 4 * kBatch);
  std::uint32_t factors = 0;
  if (sums.along > 0 && sums.squared_length > 0) {
    factors = to_bfloat(sums.squared_length / sums.along);
    const float g = sums.squared_length / std::bit_cast<float>(factors) + 2 * sums.from;
    if (estimates == Estimates::distance) factors |= to_bfloat(g) >> 16;
  }
  std::memcpy(batch + 4 * (slot % kBatch), &factors, sizeof factors);
}

void Quantizer::copy(const std::byte* from, std::size_t from_slot, std::byte* to,
                     std::size_t to_slot) const {
  std::memcpy(to + 4 * to_slot, from + 4 * from_slot, 4);
  // As the kernel `encode` lays them out: each 16 bytes hold four bits of every slot.
  const auto byte_of = [](std::size_t slot) { return 4 * kBatch + 2 * (slot % 8) + slot / 8 % 2; };
  from += byte_of(from_slot);
  to += byte_of(to_slot);
  for (std::size_t at = 0, end = 4 * bits_; at < end; at += 16)
    to[at] |= (from[at] >> from_slot / 16 * 4 & std::byte{15}) << to_slot / 16 * 4;
}

void Quantizer::prepare(const float* point, QueryTable& query) const {
  query.rotated.reserve(rotation_.dim());
  prepare_rotated(query.rotated.data(), rotation_.apply(point, query.rotated.data()), query);
}

void Quantizer::prepare_rotated(const float* rotated, float squared_norm, QueryTable& query) const {
  query.entries.reserve(4 * bits_);
  query.squared_norm = squared_norm;
  query.table = kernels().make_table(rotated, bits_, query.entries.data());
  query.noise_floor = query.squared_norm * kNoiseRatio * kNoiseRatio;
}

}  // namespace deltaemg
