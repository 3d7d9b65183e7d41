// Re-ranking: from the nodes that a walk or a scan found to the user's ids, by exact distances.
#pragma once

#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "base/flat_map.hpp"
#include "deltaemg/results.hpp"
#include "search/observation.hpp"
#include "search/plan.hpp"
#include "vectors/kth_smallest.hpp"

namespace deltaemg {

struct Hit {
  double distance;  ///< In the metric's units.
  Id id;
};

/// What a walk or a scan of the clusters found.
struct Found {
  std::span<const Neighbor> nodes;
  std::size_t rank;  ///< At least k.
  float square_at_rank;
};

/// Of those, the nodes that only exact distances can tell apart.
void make_shortlist(const Points& points, const PreparedQuery& query, const Wanted& wanted,
                    const Found& found, std::vector<Neighbor>& shortlist);

class Ranker {
 public:
  /// `selection` is null without a filter. All must last until the next call.
  void reset(const Corpus& corpus, const Wanted& wanted, const Selection* selection);

  /// Asks for the memory that `rank` reads first.
  void prefetch(std::span<const Neighbor> nodes) const;
  /// The answer, nearest first and ties by smaller id. It lasts until the next call.
  std::span<const Hit> rank(PreparedQuery& query, std::span<const Neighbor> nodes, Stats& stats);
  /// Those of the query that was last ranked, with the distance at that rank as the farther one.
  Features features(const PreparedQuery& query, std::size_t rank);

 private:
  /// Under ip the products of a query with many nodes can differ by less than their SQ8 codes err.
  /// This rules out most of those in single precision. The squares of the rest mean nothing.
  std::span<const Neighbor> narrow_down(PreparedQuery& query, std::span<const Neighbor> nodes,
                                        Stats& stats);
  void add_ids(Node node, double distance);

  const Corpus* corpus_ = nullptr;
  Wanted wanted_;
  const Selection* selection_ = nullptr;
  KthSmallest kth_;
  std::vector<Neighbor> narrowed_;
  std::vector<std::pair<double, Node>> ranked_;
  std::vector<Hit> hits_;
  std::vector<double> node_distances_;  ///< Those of `hits_`, with copies counted once.
};

}  // namespace deltaemg
