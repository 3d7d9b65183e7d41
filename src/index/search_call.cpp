#include "index/search_call.hpp"

#include <algorithm>
#include <numeric>

#include "index/options.hpp"
#include "search/batch_order.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

/// A batch is answered and audited in blocks of so many queries. That bounds the memory, and the
/// work that is done again where the audit tightens.
constexpr std::size_t kAuditedBlock = 8192;
/// So many queries that walk or scan clusters are answered under one hold of the lock.
constexpr std::size_t kWalksTogether = 96;
/// Checks whose scans share their reads.
constexpr std::size_t kChecksTogether = 32;

/// What the audit says of a call's promise.
struct Audited {
  Promise promise;
  Calibration::Setting calibrated;  ///< What that rests on.
  Auditor::Verdict verdict;
};

/// The index as one call sees it, for as long as it holds the readers' lock.
class SearchView {
 public:
  /// A filter's ids may have to be matched to nodes again, so its stay is always lengthy.
  explicit SearchView(const SearchCall& call, Stay stay = Stay::brief)
      : call_(call),
        reader_(call.shared, call.restriction.any() ? Stay::lengthy : stay),
        corpus_(reader_.state().corpus()),
        selection_(call.restriction.select(reader_.state())),
        eligible_(selection_ ? Eligible{&selection_->nodes, selection_->count, selection_->tiles}
                             : corpus_.everything()) {}

  [[nodiscard]] const State& state() const { return reader_.state(); }
  [[nodiscard]] const FlatMap* allowed() const {
    return call_.restriction.allowed(selection_.get());
  }
  [[nodiscard]] const Corpus& corpus() const { return corpus_; }
  [[nodiscard]] const Eligible& eligible() const { return eligible_; }
  [[nodiscard]] bool filtered() const { return corpus_.is_filtered(eligible_); }
  [[nodiscard]] CostModel costs() const { return {corpus_, eligible_}; }
  [[nodiscard]] const Calibration& calibration() const { return reader_.state().calibration(); }

  /// What the calibration says, where the call names a calibrated accuracy.
  [[nodiscard]] Calibration::Setting calibrated() const {
    Calibration::Setting setting =
        calibration().for_search(call_.options, call_.wanted.k, filtered(), costs().walk_penalty());
    setting.cost *= static_cast<float>(costs().thinning());
    return setting;
  }

  [[nodiscard]] SearchEstimate estimate_of(const Calibration::Setting& setting) const {
    const bool walks = setting.method == Method::walk;
    return {{.k = stop_rank(call_.wanted.k, filtered()),
             .threshold = walks ? setting.threshold : kInfinity,
             .decay = setting.decay},
            setting.threshold < kInfinity ? setting.cost : kInfinity,
            walks ? std::nullopt : std::optional(share_at(setting.threshold))};
  }

  /// The audit's setting replaces the calibrated one, unless a change has brought a new
  /// calibration.
  [[nodiscard]] Plan plan(const Audited* audited) const {
    std::optional<SearchEstimate> estimate;
    if (is_calibrated(call_.options)) {
      const Calibration::Setting base = calibrated();
      const bool applies = audited != nullptr && audited->calibrated.same_search(base);
      estimate = estimate_of(applies ? audited->verdict.setting : base);
    }
    return make_plan(corpus_, eligible_, call_.options, call_.wanted, estimate);
  }

  /// A plan that scans every query wants it at once. One that scans a few wants it in time.
  [[nodiscard]] bool lacks_projection(const Plan& plan) const {
    const bool is_due =
        call_.shared.projection().direct_scans() > CostModel::scans_worth_a_projection();
    return (plan.proves || is_due) && would_gain_by_projection();
  }

  [[nodiscard]] bool would_gain_by_projection() const {
    return corpus_.projection == nullptr && costs().projection_pays();
  }

 private:
  const SearchCall& call_;
  Reader reader_;
  Corpus corpus_;
  std::shared_ptr<const Selection> selection_;
  Eligible eligible_;
};

void make_projection(const SharedState& shared, const Job& job) {
  shared.projection().make([&](const auto& work) { work(Reader(shared).state().contents.graph); },
                           job);
}

struct Block {
  std::size_t first;
  std::size_t count;
  std::vector<Observation> observations{};  ///< One for each query, where the audit wants them.
};

Stats answer_block(const SearchCall& call, const Audited* audited, Block& block, const Job& job) {
  Stats total;
  Mutex mutex;
  // The lock is held for a few queries at a time, so that neither searches nor changes wait long.
  const auto answer_rows = [&](std::span<const std::size_t> rows) {
    std::optional<SearchView> view(call);
    Plan plan = view->plan(audited);
    const bool projects = view->lacks_projection(plan);
    if (projects || plan.proves || (!plan.walk && rows.size() > 1)) {
      view.reset();
      if (projects)
        make_projection(call.shared,
                        call.queries.rows == 1 ? job.part(stage::kStart) : job.silent());
      plan = view.emplace(call, Stay::lengthy).plan(audited);
    }
    const auto take = [&](std::size_t row, std::span<const Hit> hits, float bound) {
      call.take(view->state(), row, hits, bound);
    };
    thread_local Searcher searcher;
    const Stats stats =
        searcher.run({view->corpus(), plan, view->eligible(), view->allowed(), call.queries,
                      std::cref(take), audited != nullptr ? block.observations.data() : nullptr,
                      block.first, profiled_rank(call.wanted.k)},
                     rows);
    if (stats.scanned > 0 && view->would_gain_by_projection()) {
      call.shared.projection().note_direct_scans(stats.scanned);
    }
    const MutexLock guard(mutex);
    total += stats;
  };
  if (call.queries.rows == 1) {
    answer_rows({&block.first, 1});
  } else {
    // Made here, the projection gets every thread, and the caller can cancel it.
    std::optional<SearchView> view(call);
    const Plan plan = view->plan(audited);
    const bool projects = view->lacks_projection(plan);
    const std::size_t most = std::min(plan.proves ? view->costs().scans_together() : kWalksTogether,
                                      view->costs().queries_that_fit(job));
    const bool orders = plan.walk && !plan.proves &&
                        similar_order_pays(view->corpus().graph, block.count, job.memory());
    view.reset();
    std::vector<std::size_t> rows(block.count);
    std::iota(rows.begin(), rows.end(), block.first);
    if (orders) order_by_similarity(call.queries, rows);
    if (projects) make_projection(call.shared, job.part(stage::kStart));
    const std::size_t ranges = round_up(divide_up(block.count, most), job.threads());
    const std::size_t grain = std::max<std::size_t>(divide_up(block.count, ranges), 4);
    job.for_ranges(block.count, grain, [&](std::size_t begin, std::size_t end) {
      answer_rows(std::span(rows).subspan(begin, end - begin));
    });
  }
  return total;
}

std::vector<Check> check_rows(const SearchCall& call, std::size_t first,
                              std::span<const Auditor::Request> requests,
                              const Calibration::Setting& setting, const Job& job) {
  std::vector<Check> checks(requests.size());
  const std::size_t grain = std::min(kChecksTogether, divide_up(requests.size(), job.threads()));
  job.for_ranges(requests.size(), grain, [&](std::size_t begin, std::size_t end) {
    const std::size_t dim = call.queries.dim;
    std::vector<float> values((end - begin) * dim);
    std::vector<CheckOrder> orders;
    for (std::size_t i = begin; i < end; ++i) {
      float* query = &values[(i - begin) * dim];
      call.queries.copy_row(first + requests[i].row, query);
      orders.push_back({{query}, requests[i].scan});
    }
    const SearchView view(call, Stay::lengthy);
    if (view.eligible().count == 0) return;
    const StopCondition stop = view.costs().bounded(view.estimate_of(setting).stop);
    std::ranges::move(
        run_checks({view.corpus(), view.eligible(), call.wanted, stop, call.options.max_error},
                   orders),
        checks.begin() + static_cast<std::ptrdiff_t>(begin));
  });
  return checks;
}

/// Nothing where a scan answers in any case, and there is nothing to check.
std::optional<Audited> start_audit(const SearchCall& call, std::size_t queries) {
  const SearchView view(call);
  const Calibration& calibration = view.calibration();
  const Calibration::Setting calibrated = view.calibrated();
  // Where the calibration has a threshold but its walk costs too much, real queries may need less.
  const bool may_walk = call.options.audit == Audit::adapt
                            ? calibration.covers(call.options, call.wanted.k, view.filtered())
                            : !view.plan(nullptr).proves;
  if (!may_walk || view.eligible().count == 0) return std::nullopt;

  const Graph& graph = view.corpus().graph;
  Promise promise = Promise::of(
      call.options, call.wanted,
      static_cast<double>(view.eligible().count) / static_cast<double>(graph.live_count()));
  if (view.filtered()) call.restriction.set_apart(promise, view.state(), queries);
  const Baseline baseline{calibrated, calibration.profile(call.wanted.k, view.filtered()),
                          view.costs().checking_scan(), calibration.queries};
  return Audited{promise, calibrated,
                 call.shared.auditor().verdict(promise, baseline, graph.settings().seed)};
}

/// The checks need the figures of a first answer. Where they fall short, that answer is replaced
/// before the caller sees it.
Stats answer_audited(const SearchCall& call, Block block, const Job& job) {
  std::optional<Audited> audited = start_audit(call, block.count);
  if (!audited) {
    const Stats stats = answer_block(call, nullptr, block, job);
    call.shared.auditor().count_scanned(block.count);
    return stats;
  }
  block.observations.resize(block.count);
  Stats stats = answer_block(call, &*audited, block, job);
  const Job rest = job.part(stage::kEnd);
  for (std::size_t done = 0; done < block.count;) {
    const auto check = [&](std::span<const Auditor::Request> requests,
                           const Calibration::Setting& setting) {
      return check_rows(call, block.first + done, requests, setting, rest);
    };
    const auto [stricter, reviewed] =
        call.shared.auditor().review(audited->promise, audited->verdict,
                                     std::span(block.observations).subspan(done), std::cref(check));
    done += reviewed;
    if (!stricter) break;
    audited->verdict = *stricter;
    stats = answer_block(call, &*audited, block, rest);
  }
  return stats;
}

}  // namespace

Stats answer(const SearchCall& call) {
  const SearchOptions& options = call.options;
  const std::size_t rows = call.queries.rows;
  Reporter reporter(options.progress);
  Job job = Job(options.threads, &reporter).part(stage::kSearching);
  if (rows != 1) job = Reader(call.shared).state().residence.bound(job);
  const bool audits = is_calibrated(options) && options.audit != Audit::off;
  if (rows == 0) static_cast<void>(SearchView(call));  // A wrong condition is still refused.
  Stats total;
  for (std::size_t first = 0; first < rows; first += kAuditedBlock) {
    Block block{first, std::min(kAuditedBlock, rows - first)};
    const Job part = job.part(stage::kAnswer).items(first, first + block.count, rows);
    total += audits ? answer_audited(call, block, part) : answer_block(call, nullptr, block, part);
  }
  if (rows != 1) job.report(1);
  return total;
}

}  // namespace deltaemg
