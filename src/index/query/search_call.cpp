#include "index/query/search_call.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "index/options.hpp"
#include "index/query/answer_rows.hpp"
#include "index/query/search_view.hpp"
#include "vectors/survey.hpp"

namespace deltaemg {
namespace {

/// A batch is answered and audited in blocks of at most so many queries. That bounds the memory.
constexpr std::size_t kLargestBlock = 8192;
/// Checks whose scans share their reads.
constexpr std::size_t kChecksTogether = 32;
/// A step of a trace takes so many times as long as one of a search.
constexpr double kTracedStep = 2;
/// A check gains as much by a filter's bits and gathered codes as one search for each so many
/// expansions of its scan.
constexpr double kExpansionsOfASearch = 500;

/// Whether any search that is lighter than the proven scan could keep the promise.
bool may_be_calibrated(const SearchCall& call, const SearchView& view, const Promise& promise) {
  if (view.calibration().rows.empty() || view.eligible().count == 0 || promise.allowed == 0 ||
      (call.wanted.k == 0 && call.options.max_error))
    return false;
  const CostModel costs = view.costs();
  const std::size_t rank = std::max(call.wanted.k, kSteadyRank);
  return rank < view.eligible().count &&
         (costs.prefers_walk(costs.walk(rank)) ||
          (costs.clusters_pay() && costs.cluster_setup(rank) + costs.handover() < costs.scan()));
}

Baseline baseline_of(const SearchView& view) {
  return {view.calibrated(),
          view.calibration().spread(),
          view.costs().scan(),
          view.costs().handover(),
          view.costs().walk_penalty(view.is_lone()),
          view.state().revision};
}

/// Its product with fixed random weights, which is several times as quick as a checksum.
std::uint64_t fingerprint_of(const VectorsView& queries, std::size_t row) {
  thread_local std::vector<float> query;
  thread_local std::vector<float> weights;
  while (weights.size() < queries.dim)
    weights.push_back(1 + static_cast<float>(mix(weights.size() + 1) >> 41) * 0x1p-23F);
  query.resize(queries.dim);
  queries.copy_row(row, query.data());
  return std::bit_cast<std::uint64_t>(kernels().dot(query.data(), weights.data(), queries.dim));
}

/// An audited call, which takes as many rows at a time as the audit's verdict is good for.
class AuditedCall {
 public:
  explicit AuditedCall(const SearchCall& call)
      : call_(call),
        auditor_(call.shared.auditor()),
        promise_(Promise::of(call.options, call.wanted.k)),
        salt_(mix(std::bit_cast<std::uint64_t>(call.wanted.radius)) + call.restriction.hash()) {}

  /// Answers some rows from `first` on, and returns how many. `job` is that of the whole call.
  std::size_t answer_some(std::size_t first, const Job& job, Stats& total) {
    const std::size_t rows = call_.queries.rows;
    const std::size_t most = std::min(kLargestBlock, rows - first);
    std::optional<Verdict> verdict = consult();
    observations_.clear();
    // A process that asks once should not pay for evidence that it will never use.
    const bool is_lone = verdict && verdict->awaits_checks && rows == 1 && auditor_.is_idle();
    const bool checks_ahead = verdict && verdict->awaits_checks && !is_lone;
    if (checks_ahead) {
      verdict = check_ahead(first, most, *verdict, job.uncounted());
    } else if (verdict) {
      note_fingerprints(first, std::min(most, verdict->rows), job);
    }
    rows_.resize(verdict ? observations_.size() : most);
    std::iota(rows_.begin(), rows_.end(), first);
    if (!verdict) {
      total += answer_rows(call_, nullptr, rows_, job);
      auditor_.count(most);
      return most;
    }
    Audited audited{verdict->setting, generation_, promise_.is_gathered != 0, observations_, first};
    Stats work = answer_rows(call_, &audited, rows_, job);
    const Job again = job.uncounted();

    std::erase_if(rows_, [&](std::size_t row) {
      const Observation& seen = observations_[row - first];
      return seen.is_deep || !seen.features || (*seen.features)[kFarther] <= verdict->edge;
    });
    audited.setting = promise_.unsampled();
    if (!rows_.empty()) work += answer_rows(call_, &audited, rows_, again);

    if (checks_ahead || is_lone) {
      auditor_.count(observations_.size(), verdict->missed);
    } else {
      const auto check = [&](std::span<const CheckOrder> orders, std::size_t last_rule) {
        const bool walks = verdict->setting.walks();
        return check_rows(first, orders, last_rule, walks, again);
      };
      auto [standing, too_light] =
          auditor_.review(promise_, *verdict, observations_, std::cref(check));
      for (std::size_t& row : too_light) row += first;
      audited.setting = {};
      if (!too_light.empty()) work += answer_rows(call_, &audited, too_light, again);
      observations_.resize(standing);
    }
    // A query that was answered twice counts once in these.
    work.scanned = std::ranges::count(observations_, true, &Observation::scanned);
    work.partitioned = std::ranges::count(observations_, true, &Observation::partitioned);
    total += work;
    return observations_.size();
  }

 private:
  /// Nothing where a scan answers in any case.
  std::optional<Verdict> consult() {
    const SearchView view(call_);
    if (!may_be_calibrated(call_, view, promise_)) return std::nullopt;
    const Graph& graph = view.corpus().graph;
    promise_.thinning = view.thinning();
    searches_per_check_ =
        static_cast<std::size_t>(view.costs().checking_scan() / kExpansionsOfASearch);
    generation_ = auditor_.generation();
    promise_.is_gathered = view.is_gathered();
    promise_.is_lone = view.is_lone();
    return auditor_.verdict(promise_, baseline_of(view), graph.settings().seed);
  }

  /// Checks up to `most` rows, until they vouch for a search. The result is for those rows alone.
  std::optional<Verdict> check_ahead(std::size_t first, std::size_t most, Verdict verdict,
                                     const Job& job) {
    const std::uint64_t era = verdict.era;
    while (verdict.awaits_checks && observations_.size() < most) {
      const std::size_t done = observations_.size();
      note_fingerprints(first, std::min(most, done + verdict.rows), job);
      const auto check = [&](std::span<const CheckOrder> orders, std::size_t last_rule) {
        return check_rows(first + done, orders, last_rule, false, job);
      };
      auditor_.follow(promise_, era, std::span(observations_).subspan(done), std::cref(check));
      if (call_.restriction.any())
        static_cast<void>(
            SearchView(call_, Stay::lengthy, searches_per_check_ * (observations_.size() - done)));
      const std::optional<Verdict> next = consult();
      if (!next) return std::nullopt;
      if (next->era != era) return verdict;
      verdict = *next;
    }
    if (verdict.awaits_checks) verdict.setting = auditor_.enough_for(promise_, era, observations_);
    return verdict;
  }

  /// Makes so many observations in all, for the rows from `first`.
  void note_fingerprints(std::size_t first, std::size_t count, const Job& job) {
    const std::size_t known = observations_.size();
    observations_.resize(count);
    const auto note = [&](std::size_t i) {
      observations_[known + i].fingerprint =
          salt_ + fingerprint_of(call_.queries, first + known + i);
    };
    count - known == 1 ? note(0) : job.silent().for_each(count - known, 512, note);
  }

  [[nodiscard]] std::vector<Check> check_rows(std::size_t first, std::span<const CheckOrder> orders,
                                              std::size_t last_rule, bool walks,
                                              const Job& job) const {
    std::vector<Check> checks(orders.size());
    const std::size_t grain = std::min(kChecksTogether, divide_up(orders.size(), job.threads()));
    job.for_ranges(orders.size(), grain, [&](std::size_t begin, std::size_t end) {
      const std::size_t dim = call_.queries.dim;
      std::vector<float> values((end - begin) * dim);
      std::vector<SampleQuery> queries;
      for (std::size_t i = 0; i < end - begin; ++i) {
        call_.queries.copy_row(first + orders[begin + i].row, &values[i * dim]);
        queries.push_back({&values[i * dim]});
      }
      const SearchView view(call_, Stay::lengthy);
      // A bad query is refused here if it has not been answered yet.
      for (std::size_t i = 0; i < queries.size(); ++i) {
        checked_norm(queries[i].values, dim, view.corpus().graph.space().metric, "query",
                     first + orders[begin + i].row);
      }
      if (!may_be_calibrated(call_, view, promise_) ||
          view.is_gathered() != (promise_.is_gathered != 0))
        return;
      const CostModel costs = view.costs();
      const float spread = view.calibration().spread();
      const std::vector<StopRule> rules = rules_for(promise_, spread, last_rule);
      // Where walks would read a file and none is in use, a check does not try them either.
      const Tracer tracer{view.corpus(),
                          view.eligible(),
                          rules,
                          spread,
                          promise_.k > 0 ? std::nullopt : std::optional(call_.wanted.radius),
                          view.corpus().graph.has_edges() && (walks || !costs.avoids_walks()),
                          costs.avoids_walks()};
      const std::vector<Truth> truths = tracer.find_truths(queries);
      for (std::size_t i = 0; i < queries.size(); ++i) {
        Check& check = checks[begin + i];
        check.trace = tracer.run(queries[i], truths[i], orders[begin + i].priced);
        check.cost =
            (tracer.radius ? 2 : 1) * costs.checking_scan() + kTracedStep * check.trace.cost;
      }
    });
    return checks;
  }

  const SearchCall& call_;
  Auditor& auditor_;
  Promise promise_;
  std::uint64_t salt_;  ///< The same query is another search under another filter or radius.
  std::uint64_t generation_ = 0;
  std::size_t searches_per_check_ = 0;
  std::vector<std::size_t> rows_;
  std::vector<Observation> observations_;
};

}  // namespace

Stats answer(const SearchCall& call) {
  const SearchOptions& options = call.options;
  const std::size_t rows = call.queries.rows;
  Reporter reporter(options.progress);
  Job job(options.threads, &reporter);
  job.begin(stage::kSearching, rows);
  if (rows != 1) job = Reader(call.shared).state().residence.bound(job);
  if (call.restriction.any()) static_cast<void>(SearchView(call, Stay::lengthy, rows));
  std::optional<AuditedCall> audited;
  if (call.is_audited()) audited.emplace(call);
  Stats total;
  for (std::size_t first = 0; first < rows;) {
    if (audited) {
      first += audited->answer_some(first, job, total);
      continue;
    }
    std::vector<std::size_t> block(std::min(kLargestBlock, rows - first));
    std::iota(block.begin(), block.end(), first);
    total += answer_rows(call, nullptr, block, job);
    first += block.size();
  }
  if (rows != 1) job.finish();
  return total;
}

}  // namespace deltaemg
