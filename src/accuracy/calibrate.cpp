#include "accuracy/calibrate.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

#include "base/platform.hpp"
#include "base/random.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kFewestNodes = 1000;
/// Where so many walks find no more than this in the time of a scan of all clusters, they will
/// never be the cheaper way, and no more are tried.
constexpr std::size_t kPilotWalks = 256;
constexpr double kHopelessRecall = 0.8;
/// A smaller sample supports none of the losses for which a walk and a scan are combined.
constexpr std::size_t kFewestToCombine = 1400;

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

RiskTest without_bet(const RiskTest& test) {
  return {test.rule == RiskTest::bet ? RiskTest::conformal : RiskTest::conformal_or_third};
}

/// The lowest threshold for each of kLosses. `evidence` is that of each stratum.
std::vector<ThresholdIndex> lowest_for_all(std::span<const Stratum> strata,
                                           std::span<const Evidence> evidence, const Goal& goal) {
  std::vector<ThresholdIndex> lowest(kLosses.size());
  const auto raise = [&](std::size_t first, const std::vector<ThresholdIndex>& needed) {
    for (const ThresholdIndex one : needed) {
      lowest[first] = std::max({lowest[first], one, lowest[first > 0 ? first - 1 : 0]});
      ++first;
    }
  };
  for (std::size_t i = 0; i < strata.size(); ++i) {
    const RiskTest& test = strata[i].test;
    raise(0, evidence[i].lowest(goal, std::span(kLosses).first(kLossesByBet), test));
    raise(kLossesByBet,
          evidence[i].lowest(goal, std::span(kLosses).subspan(kLossesByBet), without_bet(test)));
  }
  return lowest;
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
  // A fifth is left for the wide rungs' truths, and for the fits.
  const std::size_t fitting = memory / 5 * 4 / kBytesPerCalibrationQuery;
  main.resize(std::min(main.size(), std::max(fitting, kFewestCalibrationQueries)));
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
        const std::size_t size = sorts_[0].given.size();
        const auto table_if = [](bool is_wanted) {
          return std::vector<Calibration::Row>(is_wanted ? Calibration::kRows : 0);
        };
        fitted_ = {size,
                   table_if(true),
                   std::vector<Profile>(rules_.size()),
                   table_if(methods_ > 1),
                   std::vector<Hardness>(rules_.size()),
                   table_if(methods_ > 2),
                   table_if(methods_ > 1 && size >= kFewestToCombine)};
        // Under ip, one radius is another distance for each query.
        if (methods_ > 1 && !corpus_.graph.space().by_product())
          fitted_.radius_rows.resize(rules_.size() + 1);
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
    for (const std::size_t rank : kRungs)
      rules_.push_back({rank, decay_of(spread_, static_cast<double>(rank))});
    for (const auto [thinning, rank] : kWideRungs) {
      if (base_ != nullptr ? rules_.size() < base_->hardness.size()
                           : methods_ > 1 && corpus_.graph.live_count() >= 4 * rank * thinning)
        rules_.push_back({.rank = rank, .thinning = thinning});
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
    const Tracer tracer{corpus_,     corpus_.everything(), std::span(rules_).first(kRungs.size()),
                        spread_,     std::nullopt,         walks,
                        methods_ > 2};
    traces.resize(before + count);
    job.for_each(count, 32, [&](std::size_t i) {
      traces[before + i] = tracer.run(questions.queries[done + i], questions.truths[done + i],
                                      is_priced(before + i));
    });
    done += count;
  }
  trace_widely(questions.queries, std::span(traces).last(total), traces.size() - total, job);
}

void Calibrator::trace_widely(std::span<const SampleQuery> queries, std::span<Trace> traces,
                              std::size_t before, const Job& job) const {
  const auto wide = std::span(rules_).subspan(kRungs.size());
  // The traces hold most of a budget by now.
  const bool is_bounded = job.memory() != kUnlimited;
  const Job lean = is_bounded ? job.within(job.memory() / 8, kUnlimited) : job;
  for (std::size_t begin = 0, end = 0; begin < wide.size(); begin = end) {
    const std::size_t thinning = kWideRungs[begin].thinning;
    while (end < wide.size() && kWideRungs[end].thinning == thinning) ++end;
    const Tracer tracer{corpus_, corpus_.everything(), wide.subspan(begin, end - begin),
                        spread_, std::nullopt,         false};
    if (is_bounded) release_free_memory();
    const std::vector<Truth> truths =
        find_truths(corpus_, queries, wide[end - 1].rank + 1, lean, thinning);
    job.for_each(queries.size(), 32, [&](std::size_t i) {
      if (traces[i].scores.size() != kRungs.size() + begin ||
          truths[i].back().distance == kInfinity)
        return;
      std::ranges::move(tracer.run(queries[i], truths[i], is_priced(before + i)).scores,
                        std::back_inserter(traces[i].scores));
    });
  }
  if (is_bounded) release_free_memory();
}

template <class Pick>
std::vector<Stratum> Calibrator::strata_by(Pick pick) const {
  std::vector<Stratum> strata;
  // Any one search chooses between two methods at most, which share the risk.
  const std::size_t sharing = std::min<std::size_t>(methods_, 2);
  const auto add = [&](std::span<const Trace> traces, RiskTest::Rule test, auto is_taken) {
    Scores scores;
    for (std::size_t i = 0; i < traces.size(); ++i) {
      if (const Score* score = is_taken(i) ? pick(traces[i]) : nullptr) scores.push_back(score);
    }
    if (!scores.empty()) strata.push_back({std::move(scores), {test, sharing}});
  };
  for (const Sort& sort : sorts_) {
    const auto any = [](std::size_t) { return true; };
    add(sort.given, sort.test, any);
    if (strata.empty()) break;
    add(sort.apart, sort.test, any);
    add(std::span(sort.given).first(sort.lacks_copies.size()), RiskTest::bet_or_third,
        [&](std::size_t i) { return sort.lacks_copies[i]; });
  }
  return strata;
}

void Calibrator::fit_radius(std::size_t row, float reach) {
  // What lies within the radius is most of the answer at the first rung beyond it.
  bool is_covered = true;
  const std::vector<Stratum> strata = strata_by([&](const Trace& trace) {
    const auto beyond = std::ranges::find_if(
        trace.scores, [&](const Score& score) { return score.distance() >= reach; });
    is_covered &= trace.scores.empty() || beyond != trace.scores.end();
    return beyond != trace.scores.end() ? &*beyond : nullptr;
  });
  // A radius has no spare ranks, so its bounds lose more than the rung's do.
  const auto losses = std::span(kLosses).first(loss_index(kLossOfUsualBounds));
  Calibration::Row& entries = fitted_.radius_rows[row];
  if (!is_covered) {
    entries = {};
    return;
  }
  for (const Stratum& stratum : strata) {
    const Evidence evidence(stratum.scores, Method::clusters, {});
    const std::vector<ThresholdIndex> lowest =
        evidence.lowest({0}, losses, without_bet(stratum.test));
    for (std::size_t i = 0; i < losses.size(); ++i) {
      if ((base_ == nullptr && &stratum == &strata.front()) ||
          threshold_at(lowest[i]) > entries[i].threshold)
        entries[i] = {threshold_at(lowest[i]), 0, evidence.cost(lowest[i])};
    }
  }
}

void Calibrator::fit(std::size_t rung) {
  const std::vector<Stratum> strata = strata_by([&](const Trace& trace) {
    return rung < trace.scores.size() ? &trace.scores[rung] : nullptr;
  });
  if (strata.empty()) return;
  const Scores& main = strata.front().scores;

  std::vector<std::pair<std::size_t, Goal>> goals;
  const StopRule& rule = rules_[rung];
  if (rule.thinning > 1) {
    goals.push_back({Calibration::wide_row(rung), {rule.rank}});
  } else {
    for (std::size_t k = rule.rank; k > 0 && rung_index(k) == rung; --k)
      goals.push_back({Calibration::recall_row(k), {k}});
    for (std::size_t error = 0; error < kErrors.size(); ++error)
      goals.push_back({Calibration::error_row(rung, error), {rule.rank, error}});
  }
  Hardness& hardness = fitted_.hardness[rung];
  if (base_ == nullptr) {
    fitted_.profiles[rung] = profile_of(main);
    hardness = Hardness::of(fitted_.profiles[rung], spread_);
  }
  const auto fill = [&](std::vector<Calibration::Row>& table, Method method, float first_walk) {
    std::vector<Evidence> evidence;
    evidence.reserve(strata.size());
    for (const Stratum& stratum : strata)
      evidence.emplace_back(stratum.scores, method, hardness.ramp(method), first_walk);
    for (const auto& [row, goal] : goals) {
      const std::vector<ThresholdIndex> lowest = lowest_for_all(strata, evidence, goal);
      // Searches are planned by what the main sample takes.
      for (std::size_t i = first_walk > 0 ? kLossesByBet : 0; i < kLosses.size(); ++i) {
        if (base_ == nullptr || threshold_at(lowest[i]) > table[row][i].threshold)
          table[row][i] = {threshold_at(lowest[i]), rule.decay, evidence.front().cost(lowest[i])};
      }
    }
  };
  if (!fitted_.radius_rows.empty()) {
    if (rung == 0) fit_radius(0, 0);
    fit_radius(rung + 1, hardness.usual());
  }
  if (rule.thinning > 1) return fill(fitted_.cluster_rows, Method::clusters, 0);
  for (const Method method : std::span(kMethods).first(methods_))
    fill(fitted_.table(method), method, 0);
  if (!fitted_.combined_rows.empty() && fitted_.first_walk(rung).threshold < kInfinity)
    fill(fitted_.combined_rows, Method::clusters, fitted_.first_walk(rung).threshold);
  if (base_ != nullptr) return;
  hardness.edge =
      edge_for(main, {rule.rank}, fitted_.for_recall(rule.rank, kDefaultRecall), 1 - kDefaultRecall,
               hardness.edge, CostModel(corpus_, corpus_.everything()).handover());
}

}  // namespace deltaemg
