#include "base/steps.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <utility>

#include "base/memory.hpp"

namespace deltaemg {

void Steps::add(double end, Count count, std::size_t grain, Slice slice) {
  assert(phases_.empty() || phases_.back().end <= end);
  phases_.push_back({end, std::move(count), grain, std::move(slice)});
}

void Steps::add(double end, std::function<void(const Job&)> step) {
  add(
      end, [] { return std::size_t{1}; }, 1,
      [step = std::move(step)](std::size_t /*begin*/, std::size_t /*end*/, const Job& job) {
        step(job);
      });
}

bool Steps::advance(double until, const Job& job) {
  for (; current_ < phases_.size(); ++current_, count_.reset(), done_ = 0) {
    const auto& [to, count, grain, slice] = phases_[current_];
    const double from = current_ > 0 ? phases_[current_ - 1].end : 0;
    if (until < 1 && until <= from) return false;
    if (!count_) count_ = count();
    const double due = until >= to ? 1 : (until - from) / (to - from);
    const auto wanted = static_cast<std::size_t>(std::ceil(due * static_cast<double>(*count_)));
    if (const std::size_t end = std::min(round_up(wanted, grain), *count_); end > done_) {
      job.begin({stage_.name, stage_.share * (to - from) / (1 - stage_.share * from)}, *count_);
      slice(done_, end, job);
      done_ = end;
    }
    if (done_ < *count_) return false;
  }
  return true;
}

}  // namespace deltaemg
