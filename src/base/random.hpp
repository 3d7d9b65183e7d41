// Random numbers that are the same on every platform, which the standard's distributions are not.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

namespace deltaemg {

/// SplitMix64's finaliser (Steele, Lea and Flood, 2014): a bijection that mixes all bits.
constexpr std::uint64_t mix(std::uint64_t value) {
  value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9U;
  value = (value ^ value >> 27) * 0x94d049bb133111ebU;
  return value ^ value >> 31;
}

/// Each use of the seed draws its own stream. The rotation's number is part of the file format.
enum class Stream : std::uint8_t {
  rotation = 1,
  order,
  entries,
  sample,
  projection,
  audit,
  clusters
};

class Random {
 public:
  Random(std::uint64_t seed, Stream stream)
      : state_(mix(seed) + mix(static_cast<std::uint64_t>(stream))) {}

  std::uint64_t next() { return mix(state_ += 0x9e3779b97f4a7c15U); }

  /// Keeps `count` of the values, or all if they are fewer, in random order.
  template <class T>
  std::vector<T> sample(std::vector<T> values, std::size_t count) {
    count = std::min(count, values.size());
    for (std::size_t i = 0; i < count; ++i) {
      std::swap(values[i], values[i + next() % (values.size() - i)]);
    }
    values.resize(count);
    values.shrink_to_fit();
    return values;
  }

  template <class T>
  std::vector<T> shuffle(std::vector<T> values) {
    const std::size_t count = values.size();
    return sample(std::move(values), count);
  }

 private:
  std::uint64_t state_;
};

}  // namespace deltaemg
