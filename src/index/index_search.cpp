// Index's searches: the checks, the threads and the lock around a Searcher.
#include <algorithm>
#include <cmath>
#include <shared_mutex>

#include "index/checks.hpp"
#include "index/impl.hpp"
#include "index/options.hpp"
#include "search/searcher.hpp"

namespace deltaemg {
namespace {

using Deliver = std::function<void(std::size_t, std::span<const Hit>, float)>;
using Select = std::function<std::shared_ptr<const Selection>()>;

void check(const Index& index, const VectorsView& queries, const SearchOptions& options) {
  validate(options);
  check_shape(queries, index.dim(), "queries");
  if (options.max_error && index.metric() == Metric::ip) {
    throw InvalidArgument("max_error is undefined for the ip metric: use recall or exact");
  }
  if (options.rule && index.kind() != Kind::quantized) {
    throw InvalidArgument("rule applies to the quantized kind only");
  }
}

/// The lock is held for a few queries at a time, so that neither searches nor changes wait long.
Stats answer(const State& state, const VectorsView& queries, const SearchOptions& options,
             std::optional<double> radius, const Select& select, const FlatMap* allowed,
             const Deliver& deliver) {
  Reporter reporter(options.progress);
  const Job job = Job(options.threads, &reporter).part(0, 1, "searching");
  const Job silent = job.silent();
  Stats total;
  std::mutex mutex;
  const auto answer_range = [&](std::size_t begin, std::size_t end) {
    thread_local Searcher searcher;
    const std::shared_lock reading(state.readers);
    const Corpus corpus = state.corpus();
    const std::shared_ptr<const Selection> selection = allowed != nullptr ? select() : nullptr;
    const Eligible eligible = selection
                                  ? Eligible{&selection->nodes, selection->count, selection->tiles}
                                  : corpus.everything();
    const Plan plan = make_plan(corpus, state.calibration(), eligible, options, radius);
    const Stats stats =
        searcher.run({corpus, plan, eligible, allowed, queries, silent, deliver}, begin, end);
    const std::lock_guard guard(mutex);
    total += stats;
  };
  if (allowed == nullptr && (options.exact || options.prove) && queries.rows > 0) {
    // Made here, the projection gets every thread, and the caller can cancel it.
    const std::shared_lock reading(state.readers);
    const Corpus corpus = state.corpus();
    static_cast<void>(
        corpus.projection_for(Scan(corpus.graph, corpus.everything()), job.part(0, 0)));
  }
  if (queries.rows == 1) {
    answer_range(0, 1);
  } else {
    const std::size_t grain =
        std::clamp<std::size_t>(divide_up(queries.rows, job.threads()), 4, 96);
    job.for_ranges(queries.rows, grain, std::cref(answer_range));
    job.report(1);
  }
  return total;
}

}  // namespace

Filter Index::filter(std::span<const Id> ids) const {
  Filter filter(ids);
  const std::shared_lock reading(impl_->state->readers);
  filter.impl_->select(*impl_->state);
  return filter;
}

Result Index::search(VectorsView queries, const SearchOptions& options) const {
  check(*this, queries, options);
  Result result;
  result.k = static_cast<std::size_t>(options.k.value_or(kDefaultK));
  if (options.beam && static_cast<std::size_t>(*options.beam) < result.k) {
    throw InvalidArgument("beam must be at least k, which is " + std::to_string(result.k));
  }
  result.ids.assign(queries.rows * result.k, kNoId);
  result.distances.assign(queries.rows * result.k, kFar);
  result.error_bound.resize(queries.rows);
  const State& state = *impl_->state;
  Filter::Impl* filter = options.allow != nullptr ? options.allow->impl_.get() : nullptr;
  result.stats = answer(
      state, queries, options, std::nullopt, [&] { return filter->select(state); },
      filter != nullptr ? &filter->set : nullptr,
      [&](std::size_t row, std::span<const Hit> hits, float bound) {
        for (std::size_t rank = 0; rank < hits.size(); ++rank) {
          result.ids[row * result.k + rank] = hits[rank].id;
          result.distances[row * result.k + rank] = static_cast<float>(hits[rank].distance);
        }
        result.error_bound[row] = bound;
      });
  return result;
}

RangeResult Index::within(VectorsView queries, double radius, const SearchOptions& options) const {
  check(*this, queries, options);
  if (options.k) throw InvalidArgument("a search by radius takes no k");
  if (std::isnan(radius) || (radius < 0 && metric() != Metric::ip)) {
    throw InvalidArgument("radius must be a number, and at least 0 unless the metric is ip");
  }
  std::vector<std::vector<Hit>> rows(queries.rows);
  const State& state = *impl_->state;
  Filter::Impl* filter = options.allow != nullptr ? options.allow->impl_.get() : nullptr;
  RangeResult result;
  result.stats = answer(
      state, queries, options, std::clamp(radius, -1e300, 1e300),
      [&] { return filter->select(state); }, filter != nullptr ? &filter->set : nullptr,
      [&](std::size_t row, std::span<const Hit> hits, float /*bound*/) {
        rows[row].assign(hits.begin(), hits.end());
      });
  result.offsets.push_back(0);
  for (const std::vector<Hit>& hits : rows) {
    for (const Hit& hit : hits) {
      result.ids.push_back(hit.id);
      result.distances.push_back(static_cast<float>(hit.distance));
    }
    result.offsets.push_back(result.ids.size());
  }
  return result;
}

}  // namespace deltaemg
