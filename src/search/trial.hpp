// One calibration query: its true neighbours, and the lightest search that finds each.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "search/calibration.hpp"
#include "search/corpus.hpp"

namespace deltaemg {

/// Levels are fitted on a grid of this many, from 1/2 to 8. One more means "never".
inline constexpr std::size_t kGrades = 2048;
using Grade = std::uint16_t;
float level_of(std::size_t grade);

/// A rule is a StopRule but for its level. Each anchor has a steady one, and one whose limit decays
/// as the walk goes on: that spares the long walks, which seldom find more.
inline constexpr std::size_t kRules = 2 * kAnchors.size();
constexpr std::size_t steady_rule(std::size_t anchor) { return 2 * anchor; }
constexpr std::size_t decaying_rule(std::size_t anchor) { return 2 * anchor + 1; }
/// `spread` is how much squared distances grow from the 25th neighbour to the 100th.
float decay_of(std::size_t rule, float spread);
using Grades = std::array<Grade, kRules>;

/// A query of the sample: a user's, or a stored vector, which is then hidden from the search.
struct TrialQuery {
  const float* values = nullptr;
  Node hidden = kNoNode;
};

/// The distances in the Space of a query's kDeepestRank nearest nodes. Copies count once, since
/// a filter or a removal may leave any node a single id.
using Truth = std::array<double, kDeepestRank>;

struct Trial {
  /// A node that counts as a hit for every k from `rank` on.
  struct Hit {
    std::size_t rank;
    Grades grades;
  };

  std::vector<Hit> hits;  ///< In the order found.
  /// For each of kErrors, from which grade on every rank up to the rule's anchor is within it.
  std::array<Grades, kErrors.size()> within_error;
};

/// For each rule and grade, the expansions that this grade adds.
using Effort = std::vector<std::array<std::uint64_t, kGrades + 1>>;

void find_truths(const Corpus& corpus, std::span<const TrialQuery> queries, Truth* truths,
                 const Projection* projection);

/// Runs one long walk, and reads off where every lighter one would have stopped.
Trial run_trial(const Corpus& corpus, const TrialQuery& query, const Truth& truth, float spread,
                Effort& effort);

}  // namespace deltaemg
