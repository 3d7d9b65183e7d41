#include "search/trial.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace deltaemg {
namespace {

/// The bits of a float rise about as its logarithm does, so grades are even steps of those bits:
/// 512 for each doubling.
constexpr auto kLowestLevel = std::bit_cast<std::int32_t>(0.5F);
constexpr int kGradeShift = 14;
/// Hits allow for the rounding of double precision between equal distances.
constexpr double kTie = 1 + 1e-12;

/// The first grade whose level is above `score`.
Grade grade_above(float score) {
  const std::int32_t bits = std::max(std::bit_cast<std::int32_t>(score), 0);
  const std::int32_t grade = ((bits - kLowestLevel) >> kGradeShift) + 1;
  return static_cast<Grade>(std::min(std::max(grade, 0), std::int32_t{kGrades}));
}

void aim(const VectorStore& store, const TrialQuery& query, Probe& probe) {
  const std::size_t dim = store.space().dim;
  store.reserve(probe);
  if (query.values != nullptr) {
    std::copy_n(query.values, dim, probe.given.data());
  } else {
    store.read(query.hidden, probe.given.data());
  }
  store.aim_query(std::sqrt(kernels().dot(probe.given.data(), probe.given.data(), dim)), probe);
}

template <class T>
void insert_sorted(std::array<T, kDeepestRank>& values, T value) {
  const auto place = std::upper_bound(values.begin(), values.end(), value);
  if (place == values.end()) return;
  std::move_backward(place, values.end() - 1, values.end());
  *place = value;
}

/// Follows a walk, and notes for every rule the level that it takes to get this far.
class Observer {
 public:
  Observer(const Truth& truth, float spread) : truth_(truth) {
    for (std::size_t rule = 0; rule < kRules; ++rule) decays_[rule] = decay_of(rule, spread);
    keys_.fill(kFar);
    lengths_.fill(kFar);
    for (Grades& grades : trial_.within_error) grades.fill(kGrades);
  }

  [[nodiscard]] bool has_all() const { return ranks_within_[0] == kDeepestRank; }
  [[nodiscard]] const Grades& grades() const { return grades_; }
  Trial take() { return std::move(trial_); }

  /// The walk is about to visit a candidate with this key.
  void before_step(float key, std::size_t expansions) {
    std::array<float, kRules> ratios;
    for (std::size_t anchor = 0; anchor < kAnchors.size(); ++anchor) {
      const float kth = keys_[kAnchors[anchor] - 1];
      ratios[steady_rule(anchor)] = ratios[decaying_rule(anchor)] = kth > 0 ? key / kth : kFar;
    }
    for (std::size_t rule = 0; rule < kRules; ++rule) {
      const float weight = StopRule{.decay = decays_[rule]}.weight(expansions);
      grades_[rule] = std::max(grades_[rule], grade_above(ratios[rule] * weight));
    }
  }

  /// `length` is the node's distance, or, beyond the true neighbours, an upper bound of it.
  void found(float key, double length) {
    insert_sorted(keys_, key);
    const std::size_t nearer = std::ranges::lower_bound(truth_, length / kTie) - truth_.begin();
    insert_sorted(lengths_, length);
    if (nearer < kDeepestRank && hits_at_[nearer]++ < kDeepestRank) {
      trial_.hits.push_back({nearer + 1, grades_});
    }
    for (std::size_t error = 0; error < kErrors.size(); ++error) {
      std::size_t& ranks = ranks_within_[error];
      std::size_t& anchor = anchors_within_[error];
      while (ranks < kDeepestRank && lengths_[ranks] <= truth_[ranks] * (kTie + kErrors[error])) {
        if (++ranks < kAnchors[anchor]) continue;
        const std::size_t rule = decaying_rule(anchor++);
        trial_.within_error[error][rule] = grades_[rule];
      }
    }
  }

 private:
  const Truth& truth_;
  std::array<float, kRules> decays_{};
  Trial trial_;
  std::array<float, kDeepestRank> keys_{};
  Truth lengths_{};
  std::array<std::size_t, kDeepestRank> hits_at_{};
  std::array<std::size_t, kErrors.size()> ranks_within_{};
  std::array<std::size_t, kErrors.size()> anchors_within_{};
  Grades grades_{};
};

}  // namespace

float decay_of(std::size_t rule, float spread) {
  const std::size_t anchor = rule / 2;
  if (rule == steady_rule(anchor)) return 0;
  return 0.15F * spread / std::sqrt(static_cast<float>(kAnchors[anchor]));
}

float level_of(std::size_t grade) {
  if (grade >= kGrades) return kFar;
  return std::bit_cast<float>(kLowestLevel + static_cast<std::int32_t>(grade << kGradeShift));
}

void find_truths(const Corpus& corpus, std::span<const TrialQuery> queries, Truth* truths,
                 const Projection* projection) {
  const VectorStore& store = corpus.graph.store;
  std::vector<Probe> probes(queries.size());
  std::vector<Sieve> sieves(queries.size());
  thread_local Walk walk;
  for (std::size_t i = 0; i < queries.size(); ++i) {
    WalkOptions options =
        corpus.walk_among(corpus.everything(), {.k = kDeepestRank, .budget = 128});
    options.hidden = queries[i].hidden;
    aim(store, queries[i], walk.probe);
    walk.run(corpus.graph, options);
    std::swap(probes[i], walk.probe);
    sieves[i].reset(store, probes[i], kDeepestRank, 0, 0);
    sieves[i].seed(walk.found());
    sieves[i].hide(queries[i].hidden);
  }
  Scan(corpus.graph, corpus.everything()).run(sieves, projection);
  for (std::size_t i = 0; i < queries.size(); ++i) {
    truths[i].fill(kFar);
    const std::span<const Neighbor> shortlist = sieves[i].shortlist();
    for (const Neighbor& near : shortlist) {
      insert_sorted(truths[i], std::sqrt(store.precise(probes[i], near.node)));
    }
  }
}

Trial run_trial(const Corpus& corpus, const TrialQuery& query, const Truth& truth, float spread,
                Effort& effort) {
  const VectorStore& store = corpus.graph.store;
  // What is not found within about 16 times the deepest rank, or at the cost of a scan, never is.
  const double deepest = truth.back() * truth.back();
  const double scan_steps = Scan(corpus.graph, corpus.everything()).cost() / corpus.step_cost();
  WalkOptions options =
      corpus.walk_among(corpus.everything(),
                        {.k = kDeepestRank,
                         .floor = static_cast<float>(deepest * (1 + spread) * (1 + spread)),
                         .budget = static_cast<std::size_t>(std::min(scan_steps, 4000.0)) + 200});
  options.hidden = query.hidden;

  thread_local Walk walk;
  aim(store, query, walk.probe);
  walk.start(corpus.graph, options);
  Observer observer(truth, spread);
  for (std::size_t seen = 0;;) {
    for (; seen < walk.found().size(); ++seen) {
      const auto [key, node] = walk.found()[seen];
      const float length = std::sqrt(key);
      const float slack = store.slack(walk.probe, node, length);
      const double known = length - slack > truth.back()
                               ? length + slack
                               : std::sqrt(store.precise(walk.probe, node));
      observer.found(key, known);
    }
    if (walk.done() || observer.has_all()) return observer.take();
    const std::uint64_t before = walk.stats().expanded;
    observer.before_step(walk.next().key, before);
    walk.step();
    for (std::size_t rule = 0; rule < kRules; ++rule) {
      effort[rule][observer.grades()[rule]] += walk.stats().expanded - before;
    }
  }
}

}  // namespace deltaemg
