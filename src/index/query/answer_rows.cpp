#include "index/query/answer_rows.hpp"

#include <algorithm>

#include "accuracy/cluster_trial.hpp"
#include "index/options.hpp"
#include "index/query/search_view.hpp"
#include "search/batch_order.hpp"

namespace deltaemg {
namespace {

/// So many queries that walk or scan clusters are answered under one hold of the lock.
constexpr std::size_t kWalksTogether = 96;

SearchEstimate estimate_of(const Setting& setting) {
  StopCondition stop{.k = setting.rank,
                     .threshold = setting.threshold,
                     .decay = setting.decay,
                     .ramp = setting.ramp};
  if (setting.is_deep()) return {stop, kInfinity};
  if (setting.method == Method::walk) return {stop, setting.cost};
  stop.threshold = setting.first_walk;
  stop.ramp = {};
  return {stop, setting.cost, depth_of(setting.method, share_at(setting.threshold), setting.ramp),
          setting.first_walk > 0};
}

/// Without clusters, it is the proven scan.
SearchEstimate deep_search(const Wanted& wanted) {
  return {{.k = wanted.k > 0 ? wanted.k : kSteadyRank}, 0, ScanDepth::deep()};
}

SearchEstimate without_audit(const SearchCall& call, const SearchView& view) {
  const std::size_t k = call.wanted.k;
  // Only the audit could tell whether a filter is unrelated to the queries.
  const Setting calibrated =
      view.filtered() || call.is_unsampled ? Setting() : view.calibrated().setting;
  if (!calibrated.is_deep() || (Calibration::tries(k, view.filtered()) && !call.is_unsampled))
    return estimate_of(calibrated);
  const Promise promise = Promise::of(call.options, k);
  if (promise.allowed == 0 || (k == 0 && call.options.max_error)) return estimate_of({});
  const Setting setting = promise.unsampled();
  return setting.is_deep() ? deep_search(call.wanted) : estimate_of(setting);
}

Plan plan_for(const SearchCall& call, const SearchView& view, const Audited* audited) {
  std::optional<SearchEstimate> estimate;
  if (audited == nullptr) {
    if (is_calibrated(call.options)) estimate = without_audit(call, view);
  } else if (audited->setting.is_deep() || view.calibration().rows.empty() ||
             audited->generation != view.state().auditor.generation() ||
             audited->is_gathered != view.is_gathered()) {
    estimate = deep_search(call.wanted);
  } else {
    estimate = estimate_of(audited->setting);
  }
  return make_plan(view.corpus(), view.eligible(), call.options, call.wanted, estimate);
}

bool would_gain_by_projection(const SearchView& view) {
  return view.corpus().projection == nullptr && view.costs().projection_pays();
}

/// A plan that scans every query wants it at once. One that scans a few, or only until the audit
/// has its evidence, wants it in time.
bool lacks_projection(const SearchCall& call, const SearchView& view, const Plan& plan,
                      const Audited* audited) {
  const bool is_due =
      call.shared.projection().direct_scans() > CostModel::scans_worth_a_projection();
  return ((plan.proves && audited == nullptr) || is_due) && would_gain_by_projection(view);
}

void make_projection(const SharedState& shared, const Job& job) {
  shared.projection().make([&](const auto& work) { work(Reader(shared).state().contents.graph); },
                           job);
}

/// The lock is held for a few queries at a time, so that neither searches nor changes wait long.
Stats answer_few(const SearchCall& call, const Audited* audited, std::span<const std::size_t> rows,
                 const Job& job) {
  std::optional<SearchView> view(call);
  Plan plan = plan_for(call, *view, audited);
  const bool projects = lacks_projection(call, *view, plan, audited);
  const bool is_deep = audited != nullptr && audited->setting.is_deep();
  if (projects || plan.proves || is_deep || (plan.depth && rows.size() > 1)) {
    view.reset();
    if (projects)
      make_projection(call.shared, call.queries.rows == 1 ? job.uncounted() : job.silent());
    plan = plan_for(call, view.emplace(call, Stay::lengthy), audited);
  }
  const auto take = [&](std::size_t row, std::span<const Hit> hits, float bound) {
    call.take(view->state(), row, hits, bound);
  };
  thread_local Searcher searcher;
  const Stats stats = searcher.run(
      {view->corpus(), plan, view->eligible(), call.queries, std::cref(take),
       audited != nullptr ? audited->observations.data() : nullptr,
       audited != nullptr ? audited->first_row : 0, rung_at(profiled_rung(call.wanted.k))},
      rows);
  if (stats.scanned > 0 && would_gain_by_projection(*view))
    call.shared.projection().note_direct_scans(stats.scanned);
  for (std::size_t i = 0; is_deep && i < rows.size(); ++i)
    audited->observations[rows[i] - audited->first_row].is_deep = true;
  return stats;
}

}  // namespace

Stats answer_rows(const SearchCall& call, const Audited* audited, std::vector<std::size_t>& rows,
                  const Job& job) {
  if (call.queries.rows == 1) return answer_few(call, audited, rows, job);
  // Made here, the projection gets every thread, and the caller can cancel it.
  std::optional<SearchView> view(call);
  const Plan plan = plan_for(call, *view, audited);
  const bool projects = lacks_projection(call, *view, plan, audited);
  const std::size_t most = std::min(plan.proves ? view->costs().scans_together() : kWalksTogether,
                                    view->costs().queries_that_fit(job));
  const bool orders = plan.walk && !plan.proves && view->costs().reads_vectors() &&
                      similar_order_pays(view->corpus().graph.size(), rows.size(), job.memory());
  view.reset();
  if (orders) order_by_similarity(call.queries, rows);
  if (projects) make_projection(call.shared, job.uncounted());
  const std::size_t ranges = round_up(divide_up(rows.size(), most), job.threads());
  const std::size_t grain = std::max<std::size_t>(divide_up(rows.size(), ranges), 4);
  Stats total;
  Mutex mutex;
  job.for_ranges(rows.size(), grain, [&](std::size_t begin, std::size_t end) {
    const Stats stats = answer_few(call, audited, std::span(rows).subspan(begin, end - begin), job);
    const MutexLock guard(mutex);
    total += stats;
  });
  return total;
}

}  // namespace deltaemg
