#include "accuracy/calibrate.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/random.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kFewestNodes = 1000;
/// Where so many walks find no more than this in the time of a scan of all clusters, they will
/// never be the cheaper way, and no more are tried.
constexpr std::size_t kPilotWalks = 256;
constexpr double kHopelessRecall = 0.8;

/// How much the squared distance grows from the 25th neighbour to the 100th, for a typical query:
/// 4^(2/d) − 1 for data of local dimension d.
float spread_of(const std::vector<Truth>& truths) {
  std::vector<double> ratios{1.01};
  for (const Truth& truth : truths) {
    const double near = truth[24].distance;
    const double far = truth.back().distance;
    if (near > 0 && far > near) ratios.push_back(far / near);
  }
  const auto median = ratios.begin() + static_cast<std::ptrdiff_t>(ratios.size() / 2);
  std::nth_element(ratios.begin(), median, ratios.end());
  return static_cast<float>(std::clamp(*median * *median - 1, 0.02, 1.0));
}

bool are_walks_hopeless(std::span<const Trace> traces) {
  if (traces.size() < kPilotWalks) return false;
  double recall = 0;
  for (const Trace& trace : traces.first(kPilotWalks)) recall += trace.walked_recall;
  return recall < kHopelessRecall * kPilotWalks;
}

}  // namespace

std::vector<Node> calibration_sample(std::vector<Node> nodes, std::uint64_t seed) {
  if (nodes.size() < kFewestNodes) return {};
  // A larger sample allows a narrower margin, which matters where searches are long.
  const std::size_t count =
      std::max(std::clamp<std::size_t>(nodes.size() / 8, kFewestNodes, kAmpleCalibration),
               std::min<std::size_t>(nodes.size() / 48, 5000));
  nodes = Random(seed, Stream::sample).sample(std::move(nodes), count);
  nodes.shrink_to_fit();
  return nodes;
}

std::vector<SampleQuery> stored_queries(std::span<const Node> nodes) {
  std::vector<SampleQuery> queries(nodes.size());
  std::ranges::transform(nodes, queries.begin(), SampleQuery::stored);
  return queries;
}

std::vector<SampleQuery> given_queries(const Space& space, std::span<const float> values) {
  std::vector<SampleQuery> queries;
  for (std::size_t at = 0; at < values.size(); at += space.dim) {
    // A query too far out for the graph is answered by a scan, so it has no say.
    const double norm = std::sqrt(kernels().dot(&values[at], &values[at], space.dim));
    if (space.in_range(norm)) queries.push_back({&values[at]});
  }
  return queries;
}

std::vector<SampleQuery> still_there(const Graph& graph, std::span<const SampleQuery> queries) {
  std::vector<SampleQuery> kept(queries.begin(), queries.end());
  std::erase_if(kept, [&](const SampleQuery& query) {
    return query.values == nullptr && !graph.live().test(query.hidden.front());
  });
  return kept;
}

Calibrator::Calibrator(const Corpus& corpus, const CalibrationSample& sample, std::size_t memory,
                       Steps& steps, std::function<void(const Job&)> before_traces)
    : corpus_(corpus),
      base_(sample.base),
      sorts_{Sort{{}, base_ != nullptr ? RiskTest::bet_or_third : RiskTest::bet},
             Sort{{}, RiskTest::bet_or_third}} {
  if (corpus.graph.live_count() < kFewestNodes) return;
  if (!corpus.graph.has_edges() && corpus.clusters.centroids.count() == 0) return;
  std::vector<SampleQuery>& main = sorts_[0].queries;
  const bool is_stored = sample.user_queries.empty();
  main = is_stored ? stored_queries(sample.nodes)
                   : given_queries(corpus.graph.space(), sample.user_queries);
  main.resize(std::min(main.size(),
                       std::max(memory / kBytesPerCalibrationQuery, kFewestCalibrationQueries)));
  if (is_stored) {
    if (CostModel(corpus, corpus.everything()).walk_penalty() > 1)
      main.resize(std::min(main.size(), kAmpleCalibration));
    sorts_[1].queries = stored_queries(sample.hard_nodes);
    steps.add(
        0.31, [] { return NearCopies::kScouts; }, kFewestTried,
        [this](std::size_t begin, std::size_t end, const Job& job) {
          for (Sort& sort : sorts_) {
            const auto rows = std::span(sort.queries).first(std::min(end, sort.queries.size()));
            sort.copies.scout(
                corpus_, still_there(corpus_.graph, rows.subspan(std::min(begin, rows.size()))),
                job);
          }
        });
  }
  for (const std::size_t i : {0, 1}) {
    steps.add(
        i == 0 ? 0.9 : 0.95, [this, i] { return sorts_[i].queries.size(); }, kFewestTried,
        [this, i, before_traces](std::size_t begin, std::size_t end, const Job& job) {
          before_traces(job.uncounted());
          try_slice(sorts_[i], begin, end, job);
        });
  }
  steps.add(
      1,
      [this] {
        if (base_ != nullptr) fitted_ = *base_;
        if (sorts_[0].given.empty()) return std::size_t{0};
        if (base_ != nullptr) return rules_.size();
        fitted_ = {sorts_[0].given.size(),
                   std::vector<Calibration::Row>(Calibration::kRows),
                   std::vector<Profile>(kRungs.size()),
                   std::vector<Calibration::Row>(methods_ > 1 ? Calibration::kRows : 0),
                   std::vector<Hardness>(kRungs.size()),
                   std::vector<Calibration::Row>(methods_ > 2 ? Calibration::kRows : 0)};
        return rules_.size();
      },
      1,
      [this](std::size_t begin, std::size_t end, const Job& job) {
        job.for_each(end - begin, 1, [&](std::size_t i) { fit(end - 1 - i); });
      });
}

void Calibrator::try_slice(Sort& sort, std::size_t begin, std::size_t end, const Job& job) {
  const CostModel costs(corpus_, corpus_.everything());
  const Strata strata = Strata::of(
      corpus_, still_there(corpus_.graph, std::span(sort.queries).subspan(begin, end - begin)),
      sort.copies, job);
  if (strata.given.queries.empty()) return;
  if (methods_ == 0) {
    methods_ = (base_ != nullptr ? !base_->cluster_rows.empty() : costs.clusters_pay()) ? 2 : 1;
    // Only the compact kind is made for a budget, and worth the time.
    if (methods_ == 2 && (base_ != nullptr ? !base_->sparing_rows.empty()
                                           : corpus_.graph.settings().kind == Kind::compact))
      methods_ = 3;
    spread_ = base_ != nullptr ? base_->spread() : spread_of(strata.given.truths);
    for (const std::size_t rank : kRungs) {
      rules_.push_back({.rank = rank, .scores_errors = false, .scores_scans = false});
      rules_.push_back({rank, decay_of(spread_, static_cast<double>(rank))});
    }
  }
  trace(strata.given, sort.given, job.uncounted());
  trace(strata.apart, sort.apart, job.uncounted());
  sort.lacks_copies.insert(sort.lacks_copies.end(), strata.lacks_copies.begin(),
                           strata.lacks_copies.end());
}

void Calibrator::trace(const Questions& questions, std::vector<Trace>& traces,
                       const Job& job) const {
  const std::size_t total = questions.queries.size();
  for (std::size_t done = 0; done < total;) {
    const std::size_t before = traces.size();
    const std::size_t count =
        std::min(total - done, before < kPilotWalks ? kPilotWalks - before : total);
    const bool walks = corpus_.graph.has_edges() && (methods_ == 1 || !are_walks_hopeless(traces));
    const Tracer tracer{corpus_, corpus_.everything(), rules_, spread_, std::nullopt,
                        walks,   methods_ > 2};
    traces.resize(before + count);
    job.for_each(count, 32, [&](std::size_t i) {
      traces[before + i] = tracer.run(questions.queries[done + i], questions.truths[done + i],
                                      is_priced(before + i));
    });
    done += count;
  }
}

void Calibrator::fit(std::size_t rule) {
  const std::size_t rung = rule / 2;
  const bool is_steady = rule % 2 == 0;
  std::vector<std::pair<Scores, RiskTest::Rule>> strata;
  for (const Sort& sort : sorts_) {
    strata.emplace_back(scores_of(sort.given, rule), sort.test);
    strata.emplace_back(scores_of(sort.apart, rule), sort.test);
    strata.emplace_back(Scores(), RiskTest::bet_or_third);
    for (std::size_t i = 0; i < sort.lacks_copies.size(); ++i) {
      if (sort.lacks_copies[i] && !sort.given[i].scores.empty())
        strata.back().first.push_back(&sort.given[i].scores[rule]);
    }
  }
  const Scores& main = strata.front().first;
  if (main.empty()) return;

  std::vector<std::pair<std::size_t, Goal>> goals;
  const std::size_t rank = kRungs[rung];
  if (is_steady) {
    goals.push_back({Calibration::steady_row(rung), {rank}});
  } else {
    for (std::size_t k = rank; k > 0 && rung_index(k) == rung; --k)
      goals.push_back({Calibration::recall_row(k), {k}});
    for (std::size_t error = 0; error < kErrors.size(); ++error)
      goals.push_back({Calibration::error_row(rung, error), {rank, error}});
  }
  if (!is_steady && base_ == nullptr) {
    fitted_.profiles[rung] = profile_of(main);
    fitted_.hardness[rung] = Hardness::of(fitted_.profiles[rung], spread_);
  }
  // Any one search chooses between two methods at most, which share the risk.
  // A filter or a radius may need clusters far beyond those that the sample did.
  for (const Method method : std::span(kMethods).first(is_steady ? 1 : methods_)) {
    const Ramp ramp = is_steady ? Ramp() : fitted_.hardness[rung].ramp(method);
    std::vector<Evidence> evidence;
    for (const auto& [scores, test] : strata) evidence.emplace_back(scores, method, ramp);
    for (const auto& [row, goal] : goals) {
      std::vector<ThresholdIndex> lowest(kLosses.size());
      for (std::size_t i = 0; i < strata.size(); ++i) {
        if (strata[i].first.empty()) continue;
        std::ranges::transform(
            lowest,
            evidence[i].lowest(goal, kLosses,
                               {strata[i].second, std::min<std::size_t>(methods_, 2)}),
            lowest.begin(), std::ranges::max);
      }
      // Searches are planned by what the main sample takes.
      Calibration::Row& entries = fitted_.table(method)[row];
      for (std::size_t i = 0; i < entries.size(); ++i) {
        if (base_ == nullptr || threshold_at(lowest[i]) > entries[i].threshold)
          entries[i] = {threshold_at(lowest[i]), rules_[rule].decay,
                        evidence.front().cost(lowest[i])};
      }
    }
  }
  if (is_steady || base_ != nullptr) return;
  float& edge = fitted_.hardness[rung].edge;
  edge = edge_for(main, {rank}, fitted_.for_recall(rank, kDefaultRecall), 1 - kDefaultRecall, edge,
                  CostModel(corpus_, corpus_.everything()).handover());
}

}  // namespace deltaemg
