#include "support/traffic.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace deltaemg::test {
namespace {

/// The loss falls by a factor e over so many thresholds, and the cost rises by half.
constexpr double kFall = 40;

}  // namespace

Traffic::Traffic(double allowed, bool adapts, int seed)
    : random_(seed), promise_{allowed, -1, 10, 0, 0, adapts} {
  std::vector<Features> sample(2500);
  for (Features& one : sample) one = features(0);
  const Setting setting{.rank = 10, .threshold = threshold_at(kCalibrated), .cost = 50};
  baseline_ = {{setting, Profile::of(sample), sample.size()}, 0, 1e9, 300, 1, 0};
}

double Traffic::uniform() { return (static_cast<double>(random_() >> 11) + 0.5) * 0x1p-53; }

Features Traffic::features(double shift) {
  const auto draw = [&] { return 10 + shift + (uniform() - 0.5) * std::sqrt(12.0); };
  const double to_centre = draw();
  const double nearest = draw();
  return features_of(to_centre, nearest, nearest + draw());
}

Check Traffic::check(const Sort& sort, const Features& features) {
  Score score{features, {}};
  Outcome& walk = score.outcomes[0];
  walk.found_at.resize(kErrors.size());
  for (int i = 0; i < 10; ++i) {
    const double needed = kCalibrated + kFall * std::log(sort.loss / uniform());
    walk.found_at.push_back(static_cast<ThresholdIndex>(std::ceil(std::max(needed, 0.0))));
  }
  for (ThresholdIndex at = 400; at < 1100; at += 4)
    walk.costs.push_back({at, static_cast<float>(2 * std::pow(1.5, (at - kCalibrated) / kFall))});
  Check made{{std::vector<Score>(promise_.rule() + 1)}, 600};
  made.trace.scores.back() = std::move(score);
  return made;
}

Served Traffic::run(const Sort& sort, std::size_t queries) {
  Served served;
  for (std::size_t i = 0; i < queries; ++i) {
    const Features drawn = features(sort.shift);
    const std::uint64_t fingerprint = random_();
    const auto check_rows = [&](std::span<const CheckOrder> /*orders*/, std::size_t /*rule*/) {
      ++served.checked;
      return std::vector{check(sort, drawn)};
    };
    Verdict verdict{};
    for (bool stands = false; !stands;) {
      verdict = auditor.verdict(promise_, baseline_, 0);
      const std::array coming{Observation{fingerprint}};
      const std::array answered{Observation{fingerprint, drawn, 50, verdict.setting.is_deep()}};
      if (verdict.awaits_checks)
        auditor.follow(promise_, verdict.era, coming, std::cref(check_rows));
      stands = verdict.awaits_checks ||
               auditor.review(promise_, verdict, answered, std::cref(check_rows)).standing == 1;
    }
    served.deep += verdict.setting.is_deep() ? 1 : 0;
    if (verdict.setting.is_deep()) continue;
    const double threshold = index_of_threshold(verdict.setting.threshold);
    served.loss +=
        sort.loss * std::exp((kCalibrated - threshold) / kFall) / static_cast<double>(queries);
  }
  return served;
}

}  // namespace deltaemg::test
