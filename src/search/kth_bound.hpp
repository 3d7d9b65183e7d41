// An upper bound of the k-th smallest of the values seen so far, for a scan's limit.
#pragma once

#include <cstddef>
#include <vector>

#include "kernels/kernels.hpp"
#include "vectors/kth_smallest.hpp"

namespace deltaemg {

/// For a small k it is the k-th value itself. For a large one, a heap would take longer than the
/// measures do, so the values are only collected, and cut back now and then.
class KthBound {
 public:
  void reset(std::size_t k) {
    k_ = due_ = k;
    value_ = kInfinity;
    values_.clear();
    if (k < kFewestCollected) heap_.reset(k);
  }

  /// Infinite until k values have come.
  [[nodiscard]] float value() const { return value_; }

  void offer(float value) {
    if (!(value < value_)) return;
    if (k_ < kFewestCollected) {
      heap_.offer(value);
      value_ = heap_.value();
      return;
    }
    values_.push_back(value);
    if (values_.size() >= due_) cut_back();
  }

 private:
  static constexpr std::size_t kFewestCollected = 256;

  void cut_back() {
    value_ = kernels().find_cut(values_.data(), values_.size(), k_, k_ + k_ / 64);
    std::size_t kept = 0;
    for (const float value : values_) {  // Without a branch, which would be mispredicted.
      values_[kept] = value;
      kept += value <= value_ ? 1 : 0;
    }
    values_.resize(kept);
    due_ = kept + k_ / 8;
  }

  std::size_t k_ = 0;
  std::size_t due_ = 0;
  float value_ = kInfinity;
  KthSmallest heap_;
  std::vector<float> values_;
};

}  // namespace deltaemg
