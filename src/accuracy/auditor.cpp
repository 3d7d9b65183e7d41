#include "accuracy/auditor.hpp"

#include <algorithm>
#include <cmath>

namespace deltaemg {
namespace {

/// With more in use, the one that was idle longest is forgotten.
constexpr std::size_t kMostLanes = 24;
/// So many checks run at once, on any number of threads, so that the threads decide nothing.
constexpr std::size_t kChecksAtOnce = 64;
/// A new sort of query may have begun so many queries before it shows.
constexpr std::size_t kLateness = 128;
/// And so many more where only a random check has shown it.
constexpr std::size_t kUnnoticed = 512;

}  // namespace

Monitor& Auditor::monitor_for(const Promise& promise, std::uint64_t seed) {
  const std::uint32_t sort =
      4U * promise.thinning + 2U * promise.is_gathered + (promise.k == 0 ? 1 : 0);
  const auto found = std::ranges::find(lanes_, sort, &Lane::sort);
  if (found == lanes_.end()) {
    if (lanes_.size() == kMostLanes) lanes_.pop_back();
    lanes_.push_front({sort, Monitor(seed, eras_)});
  } else {
    lanes_.splice(lanes_.begin(), lanes_, found);
  }
  return lanes_.front().monitor;
}

Monitor* Auditor::monitor_in(std::uint64_t era) {
  const auto found = std::ranges::find(lanes_, era, [](Lane& lane) { return lane.monitor.era(); });
  return found != lanes_.end() ? &found->monitor : nullptr;
}

Verdict Auditor::verdict(const Promise& promise, const Baseline& baseline, std::uint64_t seed) {
  const MutexLock guard(mutex_);
  return monitor_for(promise, seed).verdict(promise, baseline);
}

std::optional<std::size_t> Auditor::follow(const Promise& promise, std::uint64_t era,
                                           std::span<const Observation> queries,
                                           const CheckRows& check_rows) {
  std::vector<CheckOrder> orders;
  MutexLock guard(mutex_);
  Monitor* monitor = monitor_in(era);
  const auto goes_on = [&] { return monitor != nullptr && monitor->era() == era; };
  std::size_t row = 0;
  while (row < queries.size() && goes_on()) {
    orders.clear();
    for (; row < queries.size() && orders.size() < kChecksAtOnce && goes_on(); ++row) {
      if (monitor->observe(promise, queries[row]))
        orders.push_back({row, monitor->prices(orders.size())});
    }
    if (orders.empty() || !goes_on()) break;
    const std::size_t last_rule = monitor->last_rule(promise);
    guard.unlock();
    std::vector<Check> checks = check_rows(orders, last_rule);
    guard.lock();
    monitor = monitor_in(era);
    for (std::size_t i = 0; i < checks.size() && goes_on(); ++i) {
      const Observation& query = queries[orders[i].row];
      ++checked_;
      monitor->record(promise, query, std::move(checks[i].trace), checks[i].cost);
      if (!goes_on()) row = orders[i].row - std::min(orders[i].row, kUnnoticed);
    }
  }
  return goes_on() ? std::nullopt : std::optional(row);
}

Setting Auditor::enough_for(const Promise& promise, std::uint64_t era,
                            std::span<const Observation> checked) {
  const MutexLock guard(mutex_);
  const Monitor* monitor = monitor_in(era);
  return monitor != nullptr ? monitor->enough_for(promise, checked) : Setting();
}

Auditor::Review Auditor::review(const Promise& promise, const Verdict& used,
                                std::span<const Observation> answered,
                                const CheckRows& check_rows) {
  const auto end = follow(promise, used.era, answered, check_rows);
  if (end && !used.setting.is_deep()) answered = answered.first(*end - std::min(*end, kLateness));
  count(answered.size(), used.missed);
  Review review{answered.size()};
  const MutexLock guard(mutex_);
  const Monitor* monitor = monitor_in(used.era);
  for (std::size_t row = 0; monitor != nullptr && row < answered.size(); ++row) {
    if (monitor->fails_hot(promise, used.setting, answered[row])) review.too_light.push_back(row);
  }
  return review;
}

bool Auditor::is_idle() const {
  const MutexLock guard(mutex_);
  return queries_ == 0;
}

void Auditor::count(std::size_t queries, double missed) {
  const MutexLock guard(mutex_);
  queries_ += queries;
  missed_ += missed * static_cast<double>(queries);
}

void Auditor::forget() noexcept {
  const MutexLock guard(mutex_);
  lanes_.clear();
  ++generation_;
}

void Auditor::reset_counts() {
  const MutexLock guard(mutex_);
  queries_ = checked_ = 0;
  missed_ = 0;
}

AuditInfo Auditor::info() const {
  const bool tightened = !saved().empty();
  const MutexLock guard(mutex_);
  AuditInfo info{queries_, checked_, std::nullopt, tightened};
  if (checked_ > 0) info.recall = 1 - missed_ / std::max(1.0, static_cast<double>(queries_));
  return info;
}

std::vector<Auditor::Saved> Auditor::saved() const {
  const MutexLock guard(mutex_);
  std::vector<Saved> saved;
  for (const Lane& lane : lanes_) {
    for (const auto& [promise, basis] : lane.monitor.tightened()) {
      const Setting& setting = basis.setting;
      saved.push_back({promise, 0, index_of_threshold(setting.threshold), setting.cost,
                       basis.profile ? 1U : 0U, basis.profile.value_or(Profile{}), setting.method});
    }
  }
  return saved;
}

void Auditor::restore(std::span<const Saved> saved, const Calibration& calibration,
                      std::uint64_t seed) {
  const MutexLock guard(mutex_);
  for (const Saved& one : saved) {
    if (calibration.rows.empty() || !Calibration::tries(one.promise.k, one.promise.thinning > 0))
      continue;
    Basis basis;
    if (one.has_profile != 0 && one.threshold < kThresholds) {
      const Hardness hardness = Hardness::of(one.profile, calibration.spread());
      const StopRule rule = rules_for(one.promise, calibration.spread(), one.promise.rule()).back();
      basis = {{one.method, rule.rank, threshold_at(static_cast<ThresholdIndex>(one.threshold)),
                rule.decay, hardness.ramp(one.method), one.cost},
               one.profile,
               0,
               hardness.edge};
    }
    monitor_for(one.promise, seed).restore({one.promise.on_grid(), basis});
  }
}

}  // namespace deltaemg
