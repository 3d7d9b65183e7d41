// The candidates that a walk has yet to visit.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "kernels/kernels.hpp"
#include "vectors/node.hpp"

namespace deltaemg {

/// An unsorted array: a push is two stores without a branch, and one vector pass finds the next
/// nearest. A node may stand in it several times, with different estimates.
class Frontier {
 public:
  /// Appends candidates. It keeps the frontier's fields in registers until it is destroyed.
  class Pusher {
   public:
    Pusher(Frontier& frontier, std::size_t most)
        : frontier_(frontier.with_room(most)),
          squares_(frontier.squares_.data()),
          nodes_(frontier.nodes_.data()),
          size_(frontier.size_),
          nearest_(frontier.nearest_) {}
    Pusher(const Pusher&) = delete;
    Pusher& operator=(const Pusher&) = delete;
    ~Pusher() {
      frontier_.nearest_ = nearest_;
      frontier_.resize(size_);
    }

    void push(float square, Node node, bool wanted) {
      squares_[size_] = square;
      nodes_[size_] = node;
      size_ += wanted ? 1 : 0;
      // An unwanted one counts as NaN. A branch on it would wait for each visited bit in turn.
      const auto counted =
          std::bit_cast<float>(std::bit_cast<std::uint32_t>(square) | (std::uint32_t{wanted} - 1));
      if (counted < nearest_.square) nearest_ = {square, node};
    }

   private:
    Frontier& frontier_;
    float* squares_;
    Node* nodes_;
    std::size_t size_;
    Neighbor nearest_;
  };

  void clear() {
    size_ = 0;
    tidy_at_ = kSmall;
    shorten_at_ = kLong;
    nearest_ = {kInfinity, 0};
  }

  /// Its square is infinite where the frontier is empty. Of equals, the one that came first.
  [[nodiscard]] const Neighbor& nearest() const { return nearest_; }

  /// Removes every entry of the nearest node, and now and then those at `limit` or beyond.
  void pop(const Kernels& kernels, float limit) {
    if (size_ >= tidy_at_) tidy(limit);
    const std::size_t at =
        kernels.drop_and_find_nearest(squares_.data(), nodes_.data(), size_, nearest_.node);
    nearest_ = {squares_[at], nodes_[at]};
  }

  [[nodiscard]] bool is_long() const { return size_ >= shorten_at_; }
  /// Keeps the nearest `count` or a few more, and returns the square from which on it dropped the
  /// rest.
  float shorten(const Kernels& kernels, std::size_t count) {
    const float last = std::max(kernels.find_cut(squares_.data(), size_, count, 2 * count), 0.0F);
    const float cut = std::nextafter(last, kInfinity);
    tidy(cut);
    shorten_at_ = std::max(kLong, 4 * size_);
    return cut;
  }

 private:
  static constexpr std::size_t kSmall = 64;
  static constexpr std::size_t kLong = 512;
  static constexpr std::size_t kOverread = 16;

  Frontier& with_room(std::size_t more) {
    if (size_ + more + kOverread > squares_.size()) {
      nodes_.resize(2 * (size_ + more + kOverread));
      squares_.resize(nodes_.size());
    }
    return *this;
  }

  void resize(std::size_t size) {
    size_ = size;
    std::fill_n(squares_.data() + size, kOverread, kInfinity);
  }

  void tidy(float limit) {
    std::size_t kept = 0;
    for (std::size_t i = 0; i < size_; ++i) {
      const float square = squares_[i];
      squares_[kept] = square;
      nodes_[kept] = nodes_[i];
      kept += square < limit ? 1 : 0;
    }
    resize(kept);
    tidy_at_ = kept + kept / 8 + kSmall;
  }

  std::vector<float> squares_;
  std::vector<Node> nodes_;
  std::size_t size_ = 0;
  std::size_t tidy_at_ = kSmall;
  std::size_t shorten_at_ = kLong;
  Neighbor nearest_{kInfinity, 0};
};

}  // namespace deltaemg
