#include "accuracy/experiment.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/mutex.hpp"

namespace deltaemg {
namespace {

/// Where so many walks find no more than this in the time of a scan of all partitions, they will
/// never be the cheaper way, and no more are tried.
constexpr std::size_t kPilotWalks = 256;
constexpr double kHopelessRecall = 0.8;

bool are_hopeless(std::span<const Trial> walks) {
  if (walks.size() < kPilotWalks) return false;
  double recall = 0;
  for (const Trial& trial : walks.first(kPilotWalks)) recall += trial.walked_recall;
  return recall < kHopelessRecall * kPilotWalks;
}

void add_to(Efforts& whole, const Efforts& part) {
  for (std::size_t method = 0; method < whole.size(); ++method) {
    for (std::size_t variant = 0; variant < kStopVariants; ++variant) {
      // Whole numbers add up to the same in any order, so the threads decide nothing.
      auto& sums = whole[method][variant];
      std::ranges::transform(sums, part[method][variant], sums.begin(),
                             [](double sum, double more) { return sum + std::round(more); });
    }
  }
}

}  // namespace

void Experiment::run(const Corpus& corpus, const Questions& questions, std::size_t methods,
                     float spread, const Job& job) {
  const std::size_t total = questions.queries.size();
  Mutex mutex;
  for (std::size_t done = 0; done < total;) {
    const std::size_t count =
        std::min(total - done, queries < kPilotWalks ? kPilotWalks - queries : total);
    const bool walks = methods == 1 || !are_hopeless(trials[0]);
    for (std::size_t method = walks ? 0 : 1; method < methods; ++method)
      trials[method].resize(queries + count);
    job.items(done, done + count, total)
        .for_ranges(count, 64, [&](std::size_t begin, std::size_t end) {
          Efforts part{Effort(kStopVariants), Effort(kStopVariants)};
          for (std::size_t i = begin; i < end; ++i) {
            const SampleQuery& query = questions.queries[done + i];
            const std::span<const TrueNeighbor> nearest = questions.truths[done + i].nearest;
            const std::size_t number = queries + i;
            const bool overruns = number % kTrialsPerOverrun == 0;
            if (!walks) {
              trials[1][number] = run_partition_trial(corpus, query, nearest, overruns, part[1]);
              continue;
            }
            Trials each = run_trials(corpus, query, nearest, spread, overruns, part);
            for (std::size_t method = 0; method < methods; ++method)
              trials[method][number] = std::move(each[method]);
          }
          const MutexLock guard(mutex);
          add_to(efforts, part);
        });
    done += count;
    queries += count;
  }
}

}  // namespace deltaemg
