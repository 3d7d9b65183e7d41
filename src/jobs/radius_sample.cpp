#include "jobs/radius_sample.hpp"

#include <algorithm>
#include <cmath>

#include "accuracy/risk_test.hpp"
#include "base/random.hpp"
#include "jobs/product.hpp"

namespace deltaemg::jobs {
namespace {

/// Each partner draws a lot, and a row keeps those with the lowest. The last lot shows how many
/// there are (Bar-Yossef and others, 2002), and a row whose lot is higher needs no distance.
constexpr std::size_t kMostPartners = 16;
/// So many rows, over the allowed loss, are tested at least.
constexpr double kTestedTimesLoss = 12;

struct Lot {
  std::uint64_t number;
  Node row;
  friend auto operator<=>(const Lot&, const Lot&) = default;
};

/// One sampled row's partners, as a scan would meet them.
struct TriedRow {
  std::vector<ThresholdIndex> needed;
  double weight;  ///< How many pairs it stands for.

  [[nodiscard]] double loss(ThresholdIndex threshold) const {
    const auto misses = std::ranges::count_if(needed, [&](auto one) { return one > threshold; });
    return static_cast<double>(misses) / static_cast<double>(needed.size());
  }
};

}  // namespace

void grow_sample(std::vector<SampledRow>& sample, std::size_t size, const Space& space,
                 const RowSource& rows, double radius, std::uint64_t seed, const Job& job) {
  const std::vector<Node> all = draw(size, rows.rows, seed);
  const std::size_t earlier = sample.size();
  const std::span<const Node> drawn = std::span(all).subspan(earlier);
  const RowSource queries = rows.select(drawn);
  for (const Node row : drawn) sample.push_back({row});

  const auto pass = [&](std::size_t first, std::size_t count, const Job& part) {
    std::vector<std::vector<Lot>> heaps(count);
    const auto visit = [&](std::size_t query, Product::Candidates& near) {
      SampledRow& own = sample[earlier + first + query];
      std::vector<Lot>& lots = heaps[query];
      const float inside = near.limit(radius);
      float nearer = near.limit(own.nearest.distance);
      for (std::size_t i = 0; i < near.size(); ++i) {
        const auto row = static_cast<Node>(near.row(i));
        const Lot lot{mix(seed + (std::uint64_t{own.row} << 32 | row)), row};
        const bool may_stay =
            near.bound(i) < inside && (lots.size() <= kMostPartners || lot < lots.front());
        // Among thousands of copies, only an earlier one can be the nearer.
        const bool is_settled =
            own.nearest.distance == 0 && !space.by_product() && row > own.nearest.id;
        if (row == own.row || (!may_stay && (near.bound(i) >= nearer || is_settled))) continue;
        const double distance = near.distance(i);
        if (std::pair(distance, Id{row}) < std::pair(own.nearest.distance, own.nearest.id)) {
          own.nearest = {distance, row};
          nearer = near.limit(distance);
        }
        if (!may_stay || !is_within(distance, radius)) continue;
        lots.push_back(lot);
        std::ranges::push_heap(lots);
        if (lots.size() <= kMostPartners + 1) continue;
        std::ranges::pop_heap(lots);
        lots.pop_back();
      }
      near.shorten_reach(std::max(radius, own.nearest.distance));
    };
    Product(space, slice_of(queries, first, count)).run(rows, kInfinity, visit, part);
    for (std::size_t query = 0; query < count; ++query) {
      std::vector<Lot>& lots = heaps[query];
      SampledRow& own = sample[earlier + first + query];
      std::ranges::sort(lots);
      own.count = static_cast<double>(lots.size());
      if (lots.size() > kMostPartners) {
        const double estimate = kMostPartners * 0x1p64 / static_cast<double>(lots.back().number);
        own.count = std::max(own.count, estimate);
        lots.pop_back();
      }
      for (const Lot& lot : lots) own.partners.push_back(lot.row);
    }
  };
  job.begin(stage::kSampling, drawn.size());
  in_passes(drawn.size(), Product::queries_at_once(space, 2 * kMostPartners * sizeof(Lot), job),
            rows.rows, job, pass);
}

std::vector<NearestRow> nearest_of_sample(std::span<const SampledRow> sample) {
  std::vector<NearestRow> nearest;
  for (const SampledRow& one : sample) {
    if (one.nearest.id != kNoId)
      nearest.push_back({one.row, one.nearest.id, static_cast<float>(one.nearest.distance)});
  }
  std::ranges::sort(nearest, {},
                    [](const NearestRow& one) { return std::pair(one.distance, one.row); });
  return nearest;
}

FittedScan fit_scan(const StoredRows& stored, const Copies& copies,
                    std::span<const SampledRow> sample, const Target& target, double most_partners,
                    const Job& job) {
  const auto has_pairs = [&](const SampledRow* one) {
    return one->count > 0 && one->count <= most_partners;
  };
  std::vector<const SampledRow*> rows;
  for (const SampledRow& one : sample) rows.push_back(&one);
  std::ranges::stable_sort(rows, {}, [&](const SampledRow* one) {
    return std::tuple(!has_pairs(one), one->count > 0, one->nearest.distance);
  });
  const double fewest =
      std::min(kTestedTimesLoss / target.allowed, static_cast<double>(rows.size()));
  const std::size_t paired = std::ranges::count_if(rows, has_pairs);
  rows.resize(std::max(paired, static_cast<std::size_t>(fewest)));

  std::vector<TriedRow> tried(rows.size());
  job.uncounted().for_each(rows.size(), 16, [&](std::size_t i) {
    const Node own = copies.node_of(rows[i]->row);
    std::vector<Node> nodes = has_pairs(rows[i])
                                  ? rows[i]->partners
                                  : std::vector{static_cast<Node>(rows[i]->nearest.id)};
    for (Node& node : nodes) node = copies.node_of(node);
    tried[i] = {stored.thresholds_of(copies.nodes(), own, nodes),
                has_pairs(rows[i]) ? rows[i]->count : 1};
    for (std::size_t at = 0; at < nodes.size(); ++at) {
      ThresholdIndex& needed = tried[i].needed[at];
      if (nodes[at] == own) needed = 0;
      if (needed > 0)
        needed = std::min(needed, stored.thresholds_of(copies.nodes(), nodes[at], {&own, 1})[0]);
    }
  });

  const auto size = static_cast<double>(tried.size());
  double pairs = 0;
  for (const TriedRow& one : tried) pairs += one.weight;
  // The rows differ in their number of pairs, and the share of all pairs must hold too.
  const auto passes = [&](ThresholdIndex threshold, double allowed) {
    std::vector<double> losses;
    double sum = 0;
    double squares = 0;
    for (const TriedRow& one : tried) {
      const double weighed = losses.emplace_back(one.loss(threshold)) * one.weight * size / pairs;
      sum += weighed;
      squares += weighed * weighed;
    }
    return shows_within(losses, allowed) &&
           RiskTest{RiskTest::conformal}.passes(size, sum, squares, allowed);
  };
  FittedScan fitted{fit_depth(target.allowed, 1, passes), 1, paired < rows.size()};
  const auto threshold = static_cast<ThresholdIndex>(threshold_for_share(fitted.depth.share) - 1);
  for (const TriedRow& one : tried) fitted.recall -= one.loss(threshold) * one.weight / pairs;
  return fitted;
}

}  // namespace deltaemg::jobs
