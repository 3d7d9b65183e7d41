// The nearest nodes that a walk has found, and from them its limit: α times the k-th distance in
// Algorithm 3, and in general what the StopCondition says.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "graph/walk_options.hpp"
#include "vectors/kth_smallest.hpp"

namespace deltaemg {

class WalkResults {
 public:
  /// `margin` is the ratio by which two measured squared distances may be out of order.
  void reset(const WalkOptions& options, float margin) {
    stop_ = options.stop;
    eligible_ = options.eligible;
    test_ = options.test;
    margin_ = margin;
    factor_ = stop_.threshold * kInclusive;
    limit_ = ramped_ = kInfinity;
    kth_.reset(stop_.k);
    found_.clear();
    expanded_.clear();
  }

  [[nodiscard]] const StopCondition& stop() const { return stop_; }
  /// A square. It only ever falls.
  [[nodiscard]] float limit() const { return limit_; }
  /// Beyond this, a node is not among the k nearest even if the codes put it in the wrong place.
  [[nodiscard]] float keep_within() const { return margin_ * squared_reach(); }
  [[nodiscard]] float kth() const { return kth_.value(); }
  [[nodiscard]] std::span<const Neighbor> found() const { return found_; }
  [[nodiscard]] std::span<const Neighbor> expanded() const { return expanded_; }

  void offer(Neighbor measured) {
    if (!(measured.square <= keep_within())) return;
    if (eligible_ != nullptr &&
        !(eligible_->test(measured.node) && (!test_ || test_(measured.node))))
      return;
    found_.push_back(measured);
    kth_.offer(measured.square);
    ramped_ = stop_.ramp.at(kth_.value()) * squared_reach();
    limit_ = factor_ * ramped_;
  }

  void note_expansion(Neighbor node) {
    expanded_.push_back(node);
    factor_ = stop_.threshold * kInclusive / stop_.weight(expanded_.size());
    limit_ = factor_ * ramped_;
  }

 private:
  /// At threshold 1 the k-th node itself is still expanded, unless its distance is 0.
  static constexpr float kInclusive = 1 + 0x1p-20F;

  [[nodiscard]] float squared_reach() const { return std::max(kth_.value(), stop_.floor); }

  StopCondition stop_;
  const Bitmap* eligible_ = nullptr;
  std::function<bool(Node)> test_;
  float margin_ = 1;
  float factor_ = 1;
  float ramped_ = kInfinity;
  float limit_ = kInfinity;
  KthSmallest kth_;
  std::vector<Neighbor> found_;
  std::vector<Neighbor> expanded_;
};

}  // namespace deltaemg
