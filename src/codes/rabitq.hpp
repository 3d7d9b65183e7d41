// RaBitQ codes of edges (Gao and Long, 2024), in batches for FastScan.
//
// With r = v − u rotated, b the signs of its first `bits` coordinates, and s = ‖r‖² / ⟨b, r⟩:
//   d²(q, v) ≈ d²(q, u) + s · (g − 2⟨b, q⟩),  where g = ‖r‖² / s + 2⟨b, u⟩.
// The estimate is unbiased over rotations. Only ⟨b, q⟩ depends on the query, so one lookup table
// serves a whole search.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/memory.hpp"
#include "codes/rotation.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {

/// A query, ready for FastScan.
struct QueryTable {
  LookupTable table{};
  /// From a node nearer than this (squared), rounding drowns the estimates. That happens in tight
  /// clusters far from the centre.
  float noise_floor = 0;
  float squared_norm = 0;

  Buffer<float> rotated;
  Buffer<std::uint8_t> entries;
};

class Quantizer {
 public:
  /// What FastScan adds to its base: the change of the squared distance along the edge, or, with g
  /// left out, −2⟨r, q⟩.
  enum class Estimates : std::uint8_t { distance, product };

  /// A code may have more bits than the points have coordinates.
  Quantizer(std::size_t padded_dim, std::size_t bits, std::uint64_t seed);

  static std::size_t batch_bytes(std::size_t bits) { return kBatch * (4 + bits / 8); }

  [[nodiscard]] const Rotation& rotation() const { return rotation_; }
  [[nodiscard]] std::size_t bits() const { return bits_; }
  /// What FastScan prefetches while it estimates one batch.
  [[nodiscard]] std::size_t fetched_bytes() const { return 2 * bits_; }
  [[nodiscard]] std::size_t batch_bytes() const { return batch_bytes(bits_); }

  /// Codes the edge between two rotated points, into a slot of consecutive batches.
  void encode(const float* from, const float* to, std::size_t slot, std::byte* batches,
              Estimates estimates = Estimates::distance) const;
  /// Copies a code from a slot of one batch into an empty slot of another.
  void copy(const std::byte* from, std::size_t from_slot, std::byte* to, std::size_t to_slot) const;
  void prepare(const float* point, QueryTable& query) const;
  void prepare_rotated(const float* rotated, float squared_norm, QueryTable& query) const;

 private:
  Rotation rotation_;
  std::size_t bits_;
};

}  // namespace deltaemg
