#include "accuracy/monitor.hpp"

#include <algorithm>
#include <cmath>

namespace deltaemg {
namespace {

/// An era's first queries are each checked. It takes so many traces to vouch for
/// others, or up to the second number while a drift may be building up.
constexpr std::size_t kFewestTraces = 48;
constexpr std::size_t kEndOfDoubt = 256;

/// Checks may cost this share of the searches, or early in an era as much as so many searches over
/// the count so far.
constexpr double kCheckShare = 0.015;
constexpr double kEarlyChecks = 50;
/// And so many times the searches, while their evidence may lower the cost by that factor.
constexpr double kLearningShare = 8;
/// Where a provisional setting serves meanwhile, there is no such hurry.
constexpr double kLeisurelyShare = 1;
constexpr double kWorthLearning = 1.06;
constexpr std::size_t kEndOfLearning = 2500;
/// Twice the traces take off about a third of what is left to gain. That must repay their checks
/// within three times so many queries.
constexpr double kRepaidWithin = 60'000;

/// The oldest traces make way for new ones. Large ones take more of the room.
constexpr std::size_t kMostTraces = 4096;
constexpr std::size_t kMostScores = 20'000;
/// It keeps the settings of so many promises, and tests the latest few for a shortfall.
constexpr std::size_t kMostPromises = 512;
constexpr std::size_t kTestedPromises = 16;
constexpr std::size_t kRemembered = 8192;
/// A verdict serves at least so many queries while it awaits checks, and once it is settled.
constexpr std::size_t kAwaitedRows = 24;
constexpr std::size_t kSettledRows = 1024;
/// A query is *hot* once it has come back so many times running, each within so many queries.
constexpr std::uint32_t kHotStreak = 8;
constexpr std::uint32_t kQuickReturn = 64;
constexpr std::uint32_t kStreaks = 256;
/// A profile of fewer queries is too rough to save.
constexpr std::size_t kFewestSaved = 256;

/// A scan must meet a few nodes beyond its answer. This factor on its threshold doubles its share.
constexpr float kRoomForSpares = 1.26F;

/// Misses stretch some answers far more than the mean.
float slack_for(double stretch) { return static_cast<float>(2.5 * stretch); }

/// What is saved serves either way.
Promise in_batch(Promise promise) {
  promise.is_lone = 0;
  return promise;
}

void blend(double& mean, double value, std::uint64_t count) {
  mean += (value - mean) / static_cast<double>(std::min<std::uint64_t>(count, 64));
}

}  // namespace

Promise Promise::of(const SearchOptions& options, std::size_t k) {
  const double kept = options.max_error ? options.confidence.value_or(kDefaultConfidence)
                                        : options.recall.value_or(kDefaultRecall);
  return Promise{1 - kept, options.max_error.value_or(-1), static_cast<std::uint32_t>(k), 0,
                 0,        options.audit == Audit::adapt}
      .on_grid();
}

Promise Promise::on_grid() const {
  const std::size_t loss = loss_index(allowed);
  return {loss < kLosses.size() ? kLosses[loss] : 0,
          max_error < 0 ? -1 : kErrors[error_index(max_error)],
          k,
          thinning,
          is_gathered,
          adapts,
          is_lone};
}

Goal Promise::goal() const {
  return {k, max_error < 0 ? std::nullopt : std::optional(error_index(max_error))};
}

Setting Promise::unsampled() const {
  if (allowed < kLossOfUsualBounds || max_error >= 0) return {};
  return {Method::clusters, k > 0 ? k : kSteadyRank, threshold_at(kThresholds - 1), 0, {}, 0};
}

std::vector<StopRule> rules_for(const Promise& promise, float spread, std::size_t last) {
  // A decay would cut the long answers short.
  if (promise.k == 0) return {{.rank = kSteadyRank, .scores_errors = false}};
  // A filter lengthens a walk as a larger k does.
  const double thinning = std::ldexp(1, std::max(promise.thinning - 1, 0));
  std::vector<StopRule> rules;
  for (std::size_t i = 0; i <= last; ++i)
    rules.push_back({rung_at(i), decay_of(spread, thinning * static_cast<double>(rung_at(i)))});
  return rules;
}

Monitor::Monitor(std::uint64_t seed, std::uint64_t& eras)
    : eras_(eras), random_(seed, Stream::audit), era_(++eras) {}

bool Monitor::takes_given(const Entry& entry) const {
  return stance_ != Stance::unlike && entry.promise.adapts == 0 && entry.given.profile &&
         entry.given.setting.cost < entry.baseline.scan_cost &&
         (!entry.given.is_provisional || entry.given_cost < entry.own.setting.cost);
}

bool Monitor::is_vouched(const Entry& entry) const {
  if (!takes_given(entry)) return !entry.own.setting.is_deep();
  return stance_ == Stance::alike &&
         (!entry.given.is_provisional || entry.own.sample_size >= kFewestTraces);
}

bool Monitor::awaits_evidence(const Entry& entry) const {
  return (takes_given(entry) && stance_ == Stance::undecided) || (fits_own(entry) && entry.learns);
}

Verdict Monitor::verdict(const Promise& promise, const Baseline& baseline) {
  const auto found = std::ranges::find(entries_, promise, &Entry::promise);
  if (found == entries_.end()) {
    if (entries_.size() == kMostPromises) entries_.pop_back();
    entries_.push_front(
        {promise, ShortfallTest(promise.allowed), baseline.spread * promise.allowed / 2});
    deepest_rule_ = std::max(deepest_rule_, std::min(promise.rule(), kRungs.size() - 1));
  } else {
    entries_.splice(entries_.begin(), entries_, found);
  }
  Entry& entry = entries_.front();
  entry.baseline = baseline;
  const auto saved = std::ranges::find(restored_, in_batch(promise), &Tightened::promise);
  entry.given = saved != restored_.end() ? saved->basis : baseline.calibrated;

  const std::size_t fresh = recorded_ - entry.fitted_at;
  if (fits_own(entry) && fresh > std::min(entry.own.sample_size, entry.fitted_at) / 8) fit(entry);
  const bool learns = awaits_evidence(entry);
  if (!is_vouched(entry))
    return {
        {}, kInfinity, learns ? std::max(kAwaitedRows, recorded_ / 8) : kSettledRows, era_, learns};
  const Basis& basis = basis_of(entry);
  return {basis.setting,
          basis.edge * (1 + slack_for(entry.stretch)),
          learns ? queries_ / 2 + 1 : std::max<std::size_t>(kSettledRows, queries_),
          era_,
          false,
          entry.missed / static_cast<double>(std::max<std::size_t>(entry.scored, 1))};
}

const Trace* Monitor::trace_of(std::uint64_t fingerprint, const Promise& promise) const {
  const auto place = places_.find(fingerprint);
  return place && promise.rule() < traces_[*place].scores.size() ? &traces_[*place] : nullptr;
}

bool Monitor::is_current(const Trace* trace, const Entry& entry) const {
  return trace != nullptr && origins_[trace - traces_.data()].revision == entry.baseline.revision;
}

bool Monitor::fails_hot(const Promise& promise, const Setting& used,
                        const Observation& observation) const {
  if (observation.is_deep || std::ranges::find(hot_, observation.fingerprint) == hot_.end())
    return false;
  const Trace* trace = trace_of(observation.fingerprint, promise);
  return trace != nullptr &&
         trace->scores[promise.rule()].loss(promise.goal(), used) > promise.allowed;
}

Setting Monitor::enough_for(const Promise& promise, std::span<const Observation> checked) const {
  const auto entry = std::ranges::find(entries_, promise, &Entry::promise);
  if (entry == entries_.end()) return {};
  Setting setting = entry->given.setting;
  if (setting.is_deep()) {
    const bool has_clusters = entry->baseline.deep_cost < entry->baseline.scan_cost;
    setting = {.method = has_clusters ? Method::clusters : Method::walk, .threshold = 0, .cost = 0};
  }
  ThresholdIndex needed = 0;
  for (const Observation& one : checked) {
    const Trace* trace = trace_of(one.fingerprint, promise);
    if (!is_current(trace, *entry)) return {};
    const Outcome& outcome = trace->scores[promise.rule()].of(setting.method);
    if (outcome.found_at.empty()) return {};
    needed = std::max(needed, outcome.found_at[0]);  // With no error, nothing is missed.
  }
  const float room = setting.method != Method::walk && setting.threshold == 0 ? kRoomForSpares : 1;
  const StopRule rule = rules_for(promise, entry->baseline.spread, promise.rule()).back();
  return {setting.method, rule.rank,    std::max(setting.threshold, room * threshold_at(needed)),
          rule.decay,     setting.ramp, setting.cost};
}

void Monitor::fit(Entry& entry) {
  const Promise& promise = entry.promise;
  const Baseline& baseline = entry.baseline;
  const Goal goal = promise.goal();
  const Scores all = scores_of(traces_, promise.rule());
  entry.fitted_at = recorded_;
  entry.own = {.sample_size = all.size()};
  entry.learns = true;
  if (all.size() < kFewestTraces) return;
  const Basis& given = entry.given;
  entry.falls_short = baseline.calibrated.profile && !given.is_provisional &&
                      loses_more(all, goal, baseline.calibrated.setting, promise.allowed, 1);

  entry.own.profile = profile_of(scores_of(traces_, promise.profiled_rule()));
  const Hardness hardness = Hardness::of(*entry.own.profile, baseline.spread);
  // A scan of all clusters answers those beyond the edge.
  Scores within;
  for (const Trace& trace : traces_) {
    if (promise.rule() < trace.scores.size() &&
        trace.scores[promise.profiled_rule()].distance() <= hardness.edge)
      within.push_back(&trace.scores[promise.rule()]);
  }
  const StopRule rule = rules_for(promise, baseline.spread, promise.rule()).back();
  const Pool pool(within, rule, hardness, goal, promise.allowed);
  const auto lightest = [&](RiskTest::Rule test) {
    return pool.lightest({test}, baseline.walk_penalty);
  };
  const Setting& setting = entry.own.setting = lightest(RiskTest::conformal);
  entry.own.edge =
      promise.rule() != promise.profiled_rule()
          ? hardness.edge
          : edge_for(all, goal, setting, promise.allowed, hardness.edge, baseline.deep_cost);
  double cost = std::min<double>(setting.cost, baseline.scan_cost);
  if (given.is_provisional) {
    entry.given_cost = loses_more(within, goal, given.setting, promise.allowed, 0)
                           ? kInfinity
                           : Evidence(within, given.setting.method, given.setting.ramp)
                                 .cost(index_of_threshold(given.setting.threshold));
    if (takes_given(entry)) cost = std::min<double>(cost, entry.given_cost);
  }
  entry.missed = 0;
  entry.scored = all.size();
  for (const Score* score : within)
    entry.missed += score->loss({promise.k}, basis_of(entry).setting);
  const double least = lightest(RiskTest::mean).cost;
  const std::size_t traced = std::max(entry.traced, all.size());
  const bool pays = cost > kWorthLearning * least &&
                    (cost - least) * kRepaidWithin > static_cast<double>(traced) * check_cost_;
  entry.learns = traced < std::max(kEndOfLearning, setting.is_deep() ? kMostTraces : 0) &&
                 (pays || (cost < baseline.scan_cost && all.size() < kFewestSaved));
}

double Monitor::chance_of_check(const Entry& entry) const {
  const bool learns = awaits_evidence(entry);
  if (entry.shortfall.suspects() || (learns && !is_vouched(entry))) return 1;
  const double share =
      learns ? (entry.given.is_provisional && stance_ == Stance::alike ? kLeisurelyShare
                                                                       : kLearningShare)
             : std::max(kCheckShare, kEarlyChecks / static_cast<double>(queries_ + 1));
  return std::min(share * query_cost_ / (check_cost_ + 1), 1.0);
}

void Monitor::watch(Entry& entry, const Features& features, double stretch) {
  const Basis& basis = basis_of(entry);
  if (basis.profile && drift_.add(features, *basis.profile, basis.sample_size, slack_for(stretch)))
    note_change(entry, false);
}

bool Monitor::observe(const Promise& promise, const Observation& observation) {
  const auto entry = std::ranges::find(entries_, promise, &Entry::promise);
  if (entry == entries_.end()) return false;
  ++queries_;
  if (observation.cost > 0) blend(query_cost_, observation.cost, ++answers_);
  if (seen_.size() == kRemembered) seen_ = {};
  constexpr std::uint32_t kTimes = 1U << 23;
  const auto now = static_cast<std::uint32_t>(queries_ % kTimes);
  const auto last = seen_.find(observation.fingerprint);
  const bool is_quick = last && (now - *last / kStreaks) % kTimes <= kQuickReturn;
  const std::uint32_t streak = is_quick ? (*last + 1) % kStreaks : 0;
  seen_.assign(observation.fingerprint, now * kStreaks + streak);
  // A query that comes again shows no drift. A hot one is checked, and again as its streak wraps if
  // the index has changed.
  if (!last && observation.features)
    watch(*entry, *observation.features, observation.is_deep ? 0 : entry->stretch);
  if (streak == kHotStreak) {
    if (hot_.size() == kQuickReturn) hot_.erase(hot_.begin());
    std::erase(hot_, observation.fingerprint);
    hot_.push_back(observation.fingerprint);
    if (!is_current(trace_of(observation.fingerprint, promise), *entry)) return true;
  }
  // At random, so that no pattern in the traffic can hide between the checks.
  const double chance = chance_of_check(*entry);
  const bool is_drawn = static_cast<double>(random_.next() >> 11) * 0x1p-53 < chance;
  return is_drawn && trace_of(observation.fingerprint, promise) == nullptr;
}

std::size_t Monitor::last_rule(const Promise& promise) const {
  return std::max(promise.rule(), deepest_rule_);
}

void Monitor::record(const Promise& promise, const Observation& observation, Trace trace,
                     double cost) {
  const auto own = std::ranges::find(entries_, promise, &Entry::promise);
  if (trace.scores.empty() || own == entries_.end()) return;
  const Features features = trace.scores[promise.profiled_rule()].features;
  blend(check_cost_, cost, ++recorded_);
  const Entry* short_one = nullptr;
  bool suspects = false;
  std::size_t tested = 0;
  for (Entry& entry : entries_) {
    if (++tested > kTestedPromises) break;
    if (entry.promise.rule() >= trace.scores.size()) continue;
    const Basis& basis = basis_of(entry);
    const bool is_within = trace.scores[entry.promise.profiled_rule()].distance() <= basis.edge;
    const Score& score = trace.scores[entry.promise.rule()];
    entry.shortfall.add(is_within ? score.loss(entry.promise.goal(), basis.setting) : 0);
    entry.missed += is_within ? score.loss({entry.promise.k}, basis.setting) : 0;
    ++entry.scored;
    ++entry.traced;
    suspects |= entry.shortfall.suspects();
    if (entry.shortfall.fires()) short_one = &entry;
  }
  keep({observation.fingerprint, own->baseline.revision}, std::move(trace));
  if (short_one != nullptr) return note_change(*short_one, true);
  if (!observation.features) {
    watch(*own, features, 0);
  } else if (!observation.is_deep && features[kFarther] > 0) {
    const float stretch = (*observation.features)[kFarther] / features[kFarther] - 1;
    blend(own->stretch, std::clamp(stretch, 0.0F, 1.0F), 16);
  }
  if (stance_ == Stance::undecided && traces_.size() >= kFewestTraces && !suspects &&
      (drift_.is_calm() || traces_.size() >= kEndOfDoubt))
    stance_ = Stance::alike;
}

void Monitor::keep(Origin origin, Trace trace) {
  if (const auto place = places_.find(origin.fingerprint)) {
    origins_[*place] = origin;
    traces_[*place] = std::move(trace);
    return;
  }
  if (const std::size_t room = std::min(kMostTraces, kMostScores / trace.scores.size());
      traces_.size() >= room) {
    const auto dropped = static_cast<std::ptrdiff_t>(traces_.size() - room * 7 / 8);
    traces_.erase(traces_.begin(), traces_.begin() + dropped);
    origins_.erase(origins_.begin(), origins_.begin() + dropped);
    places_ = {};
    for (std::uint32_t i = 0; i < origins_.size(); ++i) places_.assign(origins_[i].fingerprint, i);
  }
  places_.assign(origin.fingerprint, static_cast<std::uint32_t>(traces_.size()));
  origins_.push_back(origin);
  traces_.push_back(std::move(trace));
}

void Monitor::note_change(const Entry& entry, bool has_fallen_short) {
  // Queries that have left a sort of their own may be back at the calibration's.
  const bool may_be_alike = !has_fallen_short && (!takes_given(entry) || !restored_.empty());
  const bool has_vouched = is_vouched(entry) || stance_ != Stance::undecided;
  restored_.clear();
  if (has_vouched || may_be_alike)
    return start_era(may_be_alike ? Stance::undecided : Stance::unlike);
  stance_ = Stance::unlike;  // The traces so far are of this very sort.
  drift_ = {};
  for (Entry& one : entries_) one.shortfall = ShortfallTest(one.promise.allowed);
}

void Monitor::start_era(Stance stance) {
  era_ = ++eras_;
  stance_ = stance;
  drift_ = {};
  traces_ = {};
  origins_ = {};
  places_ = seen_ = {};
  hot_.clear();
  recorded_ = 0;
  queries_ = 0;
  for (Entry& entry : entries_)
    entry = {entry.promise, ShortfallTest(entry.promise.allowed), entry.stretch, entry.baseline,
             entry.given};
}

std::vector<Monitor::Tightened> Monitor::tightened() const {
  std::vector<Tightened> all = restored_;
  for (const Entry& entry : entries_) {
    if (!entry.falls_short) continue;
    std::erase_if(all,
                  [&](const Tightened& old) { return old.promise == in_batch(entry.promise); });
    // Any other is learnt anew after a load.
    const bool is_kept = entry.own.sample_size >= kFewestSaved &&
                         entry.own.setting.first_walk == 0 &&
                         entry.own.setting.method != Method::sparing;
    all.push_back({in_batch(entry.promise), is_kept ? entry.own : Basis()});
  }
  return all;
}

}  // namespace deltaemg
