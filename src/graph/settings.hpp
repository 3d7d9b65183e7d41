// The build options with their defaults filled in: fixed for the life of an index.
#pragma once

#include <cstddef>
#include <cstdint>

#include "deltaemg/options.hpp"

namespace deltaemg {

struct Settings {
  Kind kind = Kind::quantized;
  std::size_t degree = 0;
  std::size_t t = 0;  ///< 0 where `delta` is fixed.
  double delta = 0;
  std::size_t candidates = 0;
  std::size_t iterations = 0;
  std::uint64_t seed = 0;
};

}  // namespace deltaemg
