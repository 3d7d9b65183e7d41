#include "store/ranking.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>

#include "base/flat_map.hpp"
#include "kernels/kernels.hpp"
#include "vectors/metric.hpp"

namespace deltaemg::store {

Ranking fused(const Ranking& by_vector, const Ranking& by_words) {
  constexpr double kDamping = 60;
  const auto share = [](std::size_t rank) {
    return 1 / (kDamping + 1 + static_cast<double>(rank));
  };
  Ranking all = by_vector;
  FlatMap ranks;
  ranks.reserve(all.size());
  for (std::size_t rank = 0; rank < all.size(); ++rank) {
    all[rank].score = share(rank);
    ranks.assign(all[rank].id, static_cast<std::uint32_t>(rank));
  }
  for (std::size_t rank = 0; rank < by_words.size(); ++rank) {
    if (const auto other = ranks.find(by_words[rank].id)) {
      double& score = all[*other].score;
      score = std::max<std::size_t>(rank, *other) < kFusedRanks ? score + share(rank)
                                                                : std::max(score, share(rank));
    } else {
      all.push_back({by_words[rank].id, by_words[rank].distance, share(rank)});
    }
  }
  std::ranges::sort(all, [](const Candidate& a, const Candidate& b) {
    return std::tie(b.score, a.id) < std::tie(a.score, b.id);
  });
  return all;
}

std::size_t variety_pool(std::size_t n) { return std::max<std::size_t>(40, 4 * n); }

Ranking diversified(std::span<const Candidate> candidates, std::span<const float> vectors,
                    std::optional<Metric> metric, double relevance, std::size_t count,
                    const Job& job) {
  if (candidates.empty()) return {};
  const std::size_t size = candidates.size();
  const std::size_t dim = vectors.size() / size;
  const auto dot = [&](std::size_t a, std::size_t b) {
    return kernels().dot(&vectors[a * dim], &vectors[b * dim], dim);
  };
  std::vector<double> squares(size);
  for (std::size_t at = 0; at < size; ++at) squares[at] = dot(at, at);
  const auto& traits = traits_of(metric.value_or(Metric::cosine));
  const auto distance = [&](std::size_t a, std::size_t b) {
    if (traits.by_product) return -dot(a, b);
    if (!traits.by_angle) return std::sqrt(std::max(0.0, squares[a] + squares[b] - 2 * dot(a, b)));
    return squares[a] * squares[b] > 0 ? 1 - dot(a, b) / std::sqrt(squares[a] * squares[b]) : 1;
  };

  const double unit = metric ? 1 : candidates[0].score;
  std::vector<double> to_chosen(size, std::numeric_limits<double>::infinity());
  std::vector<bool> is_chosen(size);
  Ranking chosen;
  for (std::size_t next = 0; chosen.size() < std::min(count, size);) {
    job.count();
    const std::size_t last = next;
    chosen.push_back(candidates[last]);
    is_chosen[last] = true;
    std::optional<double> best;
    for (std::size_t at = 0; at < size; ++at) {
      if (is_chosen[at]) continue;
      to_chosen[at] = std::min(to_chosen[at], distance(at, last));
      const double worth =
          relevance * candidates[at].score / unit + (1 - relevance) * to_chosen[at];
      if (at >= variety_pool(chosen.size() + 1) || (best && worth <= *best)) continue;
      best = worth;
      next = at;
    }
  }
  return chosen;
}

}  // namespace deltaemg::store
