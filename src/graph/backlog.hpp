// Estimates that a walk does not need yet, and mostly never will.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

#include "kernels/kernels.hpp"
#include "vectors/node.hpp"

namespace deltaemg {

/// Only candidates below a horizon enter the frontier, which keeps that short. Whole batches are
/// noted here, unsorted, and sifted when the walk reaches the horizon. So the walk's order is the
/// same wherever the horizon lies.
class Backlog {
 public:
  void clear() {
    size_ = 0;
    tidy_at_ = kLong;
    horizon_ = nearest_ = kInfinity;
    step_ = kFirstStep;
  }

  [[nodiscard]] float horizon() const { return horizon_; }

  /// The walk is at a node with that square. As it nears its query, the horizon follows.
  void approach(float square) {
    if (!(square >= 0 && square < nearest_)) return;
    nearest_ = square;
    horizon_ = std::min(horizon_, square * kLead);
  }

  /// The frontier has dropped its candidates from that square on.
  void retreat(float square) {
    horizon_ = std::min(horizon_, square);
    step_ = std::max(step_ / 2, kLeastStep);
  }

  /// Where the next batch's estimates go. They count only once they are kept.
  [[nodiscard]] float* room() {
    if (size_ + kBatch > squares_.size()) {
      positions_.resize(2 * (size_ + kBatch));
      nodes_.resize(positions_.size());
      squares_.resize(positions_.size());
    }
    return &squares_[size_];
  }

  void keep(const Node* nodes) {
    std::copy_n(nodes, kBatch, &nodes_[size_]);
    size_ += kBatch;
  }

  /// How many candidates it aims to let in at a time. Each time it reads all that it holds, and
  /// each step reads all that it has let in, so a long walk does best with a multiple of the root.
  [[nodiscard]] std::size_t wanted() const {
    const auto root = static_cast<std::size_t>(std::sqrt(static_cast<float>(size_)));
    return std::max(kFewestWanted, std::min(size_ / 64, 4 * root));
  }

  /// Once it is long, it drops the estimates from `limit` on, and those of nodes that are not
  /// `is_open`. That is most of them.
  template <class IsOpen>
  void tidy(const Kernels& kernels, float limit, IsOpen is_open) {
    if (size_ < tidy_at_) return;
    const Selected near =
        kernels.select_between(squares_.data(), size_, -kInfinity, limit, positions_.data());
    std::size_t kept = 0;
    for (const std::uint32_t at : std::span(positions_).first(near.count)) {
      squares_[kept] = squares_[at];
      kept += is_open(nodes_[kept] = nodes_[at]) ? 1 : 0;
    }
    size_ = (kept + kBatch - 1) / kBatch * kBatch;
    std::fill(squares_.data() + kept, squares_.data() + size_, kInfinity);
    tidy_at_ = 2 * size_ + kLong;
  }

  /// Moves the horizon out, to `limit` at most. Returns how many candidates that lets in.
  std::size_t widen(const Kernels& kernels, float limit) {
    const float high = std::min(limit, horizon_ * (1 + step_) + std::numeric_limits<float>::min());
    const Selected found =
        kernels.select_between(squares_.data(), size_, horizon_, high, positions_.data());
    horizon_ = found.count > 0 ? high : found.next;
    const float lack = static_cast<float>(wanted()) / static_cast<float>(found.count + 1);
    step_ = std::clamp(step_ * std::clamp(lack, 0.5F, 2.0F), kLeastStep, 1.0F);
    return found.count;
  }

  /// The i-th that the last `widen` let in.
  [[nodiscard]] Neighbor admitted(std::size_t i) const {
    return {squares_[positions_[i]], nodes_[positions_[i]]};
  }

 private:
  /// The horizon starts at this multiple of the nearest square. Its steps adapt, to let about
  /// `wanted` candidates in at a time.
  static constexpr float kLead = 1.15F;
  static constexpr float kFirstStep = 0.04F;
  static constexpr float kLeastStep = 0x1p-16F;
  static constexpr std::size_t kFewestWanted = 64;
  static constexpr std::size_t kLong = 4096;

  std::vector<float> squares_;
  std::vector<Node> nodes_;
  std::vector<std::uint32_t> positions_;
  std::size_t size_ = 0;
  std::size_t tidy_at_ = kLong;
  float horizon_ = kInfinity;
  float nearest_ = kInfinity;
  float step_ = 0;
};

}  // namespace deltaemg
