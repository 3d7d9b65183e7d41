// What lies within a radius of some random rows, exactly, and the scan that would find enough of
// it.
#pragma once

#include <vector>

#include "jobs/copies.hpp"
#include "jobs/stored_rows.hpp"
#include "jobs/target.hpp"

namespace deltaemg::jobs {

struct SampledRow {
  Node row;
  Hit nearest{kInfinity, kNoId};  ///< Among the other rows.
  /// The other rows within the radius; or, of many, a few at random.
  std::vector<Node> partners{};
  double count = 0;  ///< Of all those. Beyond a few it is an estimate.
};

/// Grows the sample to `size` rows, by the exact product, whose time does not depend on the radius.
void grow_sample(std::vector<SampledRow>& sample, std::size_t size, const Space& space,
                 const RowSource& rows, double radius, std::uint64_t seed, const Job& job);

/// Their nearest rows, by ascending distance.
std::vector<NearestRow> nearest_of_sample(std::span<const SampledRow> sample);

struct FittedScan {
  ScanDepth depth;
  double recall;     ///< On the pairs that it was fitted to.
  bool lacks_pairs;  ///< Farther ones stood in.
};

/// The rows must be stored by their nodes' numbers, and have clusters. Where pairs are too rare for
/// the test, the nearest pairs beyond the radius stand in for them, which are harder to find.
/// Both rows of a pair look for it. A row with over `most_partners` gets the deep search, so only
/// its nearest counts.
FittedScan fit_scan(const StoredRows& stored, const Copies& copies,
                    std::span<const SampledRow> sample, const Target& target, double most_partners,
                    const Job& job);

}  // namespace deltaemg::jobs
