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

/// One pass of the exact product, whose time does not depend on the radius.
std::vector<SampledRow> sample_rows(const Space& space, const RowSource& rows, double radius,
                                    const Target& target, std::uint64_t seed, const Job& job);

/// Their nearest rows, by ascending distance.
std::vector<NearestRow> nearest_of_sample(std::span<const SampledRow> sample);

struct FittedScan {
  ScanDepth depth;
  double recall;  ///< On the pairs that it was fitted to.
};

/// What a scan must find.
struct Sought {
  /// Whether both rows of a pair look for it, so that one is enough.
  bool from_both_ends;
  /// A row with more partners than this gets the deep search, so only its nearest counts.
  double most_partners = kInfinity;
};

/// The rows must be stored by their nodes' numbers, and have clusters. Where pairs are too rare for
/// the test, the nearest pairs beyond the radius stand in for them, which are harder to find.
FittedScan fit_scan(const StoredRows& stored, const Copies& copies,
                    std::span<const SampledRow> sample, const Target& target, const Sought& sought,
                    const Job& job);

}  // namespace deltaemg::jobs
