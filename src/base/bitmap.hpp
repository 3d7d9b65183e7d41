// One bit a node.
#pragma once

#include <bit>
#include <cstdint>
#include <utility>

#include "base/memory.hpp"

namespace deltaemg {

class Bitmap {
 public:
  Bitmap() = default;
  explicit Bitmap(std::size_t bits) : words_(words_for(bits)) {}
  explicit Bitmap(Buffer<std::uint64_t> words) : words_(std::move(words)) {}

  static constexpr std::size_t words_for(std::size_t bits) { return divide_up(bits, 64); }

  /// A copy with room for `bits`, no fewer than are in use.
  [[nodiscard]] Bitmap copy(std::size_t bits) const {
    const std::size_t words = words_for(bits);
    return Bitmap(words_.copy(words < words_.size() ? words : words_.size(), words));
  }

  [[nodiscard]] bool test(std::size_t bit) const { return (words_[bit / 64] >> bit % 64 & 1) != 0; }
  void set(std::size_t bit) { words_[bit / 64] |= std::uint64_t{1} << bit % 64; }
  void reset(std::size_t bit) { words_[bit / 64] &= ~(std::uint64_t{1} << bit % 64); }

  [[nodiscard]] std::size_t capacity() const { return words_.size() * 64; }
  [[nodiscard]] const Buffer<std::uint64_t>& words() const { return words_; }

  /// Calls `visit` with each set bit below `end`, ascending.
  template <class Visit>
  void for_each(std::size_t end, Visit visit) const {
    for (std::size_t word = 0; word < words_for(end); ++word) {
      for (std::uint64_t bits = words_[word]; bits != 0; bits &= bits - 1) {
        const std::size_t bit = word * 64 + std::countr_zero(bits);
        if (bit < end) visit(static_cast<std::uint32_t>(bit));
      }
    }
  }

 private:
  Buffer<std::uint64_t> words_;
};

}  // namespace deltaemg
