// Orders of candidates that follow from others: the fusion of two, and one for variety. In each, a
// longer list starts with the shorter one, so that pages fit together.
#pragma once

#include <span>

#include "base/job.hpp"
#include "store/first_pages.hpp"

namespace deltaemg::store {

/// Within so many ranks, a row gains by being in both lists.
inline constexpr std::size_t kFusedRanks = 100;

/// Reciprocal rank fusion (Cormack, Clarke and Büttcher). Each list must have kFusedRanks or more,
/// or be all that there is.
Ranking fused(const Ranking& by_vector, const Ranking& by_words);

/// Maximal marginal relevance (Carbonell and Goldstein) picks its n-th hit from so many ranks.
std::size_t variety_pool(std::size_t n);

/// The first `count` such hits. `vectors` are the candidates', one after another. Relevance is
/// nearness in the metric, or with none the share of the best score, against the cosine.
Ranking diversified(std::span<const Candidate> candidates, std::span<const float> vectors,
                    std::optional<Metric> metric, double relevance, std::size_t count,
                    const Job& job);

}  // namespace deltaemg::store
