#include "accuracy/new_rows.hpp"

#include <algorithm>

#include "accuracy/evidence.hpp"

namespace deltaemg {
namespace {

/// The promise that is tried. Misses are frequent at this recall, so few queries tell much.
constexpr std::size_t kTriedK = 10;
constexpr double kTriedRecall = 0.95;
constexpr std::size_t kTriedAtOnce = 32;
constexpr std::size_t kMostTried = 512;
/// A false alarm costs a calibration, so it takes so many standard errors.
constexpr double kClearly = 3;

}  // namespace

bool falls_short(const Corpus& corpus, const Calibration& calibration,
                 std::span<const SampleQuery> queries, const Job& job) {
  const Setting setting = calibration.for_recall(kTriedK, kTriedRecall);
  if (setting.is_deep()) return false;
  const std::array rules{StopRule{kTriedK, setting.decay, false}};
  const Tracer tracer{corpus,       corpus.everything(),           rules, calibration.spread(),
                      std::nullopt, setting.method == Method::walk};

  queries = queries.first(std::min(queries.size(), kMostTried));
  std::vector<Trace> traces;
  for (std::size_t first = 0; first < queries.size(); first += kTriedAtOnce) {
    const auto some = queries.subspan(first, std::min(kTriedAtOnce, queries.size() - first));
    const std::vector<Truth> truths = find_truths(corpus, some, Tracer::depth_for(kTriedK), job);
    traces.resize(first + some.size());
    job.silent().for_each(some.size(), 8, [&](std::size_t i) {
      traces[first + i] = tracer.run(some[i], truths[i], false);
    });
    const Scores scores = scores_of(traces, 0);
    if (!loses_more(scores, {kTriedK}, setting, 1 - kTriedRecall, 0)) return false;
    if (loses_more(scores, {kTriedK}, setting, 1 - kTriedRecall, kClearly)) return true;
  }
  return false;
}

}  // namespace deltaemg
