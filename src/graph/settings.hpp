// The build options with their defaults filled in: fixed for the life of an index.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "deltaemg/options.hpp"

namespace deltaemg {

struct Settings {
  /// The length of a RaBitQ code of such points.
  [[nodiscard]] std::size_t code_bits(std::size_t padded_dim) const {
    return std::clamp(padded_dim, fewest_code_bits, most_code_bits);
  }

  Kind kind = Kind::quantized;
  std::size_t degree = 0;  ///< 0 in the ivf kind, whose nodes have no edges.
  std::size_t t = 0;       ///< 0 where `delta` is fixed.
  double delta = 0;
  std::size_t candidates = 0;
  std::size_t iterations = 0;
  std::uint64_t seed = 0;
  /// Whether a build takes its candidates from clusters, or else from Algorithm 4's searches.
  bool from_clusters = false;
  /// Of a RaBitQ code. An estimate's error depends on the bits and hardly on the dimension, so
  /// wider vectors get no more, and a step reads fewer bytes. Format version 1 had up to
  /// kMaxCodeBits.
  std::size_t most_code_bits = 1024;
  /// For the same reason, short vectors get more bits than they have coordinates. An older file may
  /// have as few as 64.
  std::size_t fewest_code_bits = 128;
  /// The compact kind's bits a coordinate; 0 where each build chooses them from the data.
  std::size_t bits = 0;
};

}  // namespace deltaemg
