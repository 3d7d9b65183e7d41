// The true neighbours of sample queries, by a scan.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "graph/walk.hpp"
#include "search/plan.hpp"

namespace deltaemg {

/// Hits allow for the rounding of double precision between equal distances.
inline constexpr double kTie = 1 + 1e-12;

/// A user's query, or a stored vector.
struct SampleQuery {
  static SampleQuery stored(Node node) { return {nullptr, {node}}; }

  void prepare(const Points& points, PreparedQuery& prepared) const;

  const float* values = nullptr;
  /// Without `values`, the first of these is the query. All are hidden from its search.
  std::vector<Node> hidden{};
  /// Under ip a vector's place as a query is not its place as a stored point. This asks for the
  /// latter.
  bool as_stored = false;
};

struct TrueNeighbor {
  double distance;  ///< In the Space.
  Node node;
  friend auto operator<=>(const TrueNeighbor&, const TrueNeighbor&) = default;
};

/// One query of `scan_for_truth`.
struct TruthScan {
  const SampleQuery& query;
  PreparedQuery& prepared;
  std::span<const Neighbor> seeds{};  ///< What a walk has found.
};

/// For each query, the wanted nodes and perhaps a few more, nearest first. It needs no proof. So
/// where the partitions pay, it scans them all, with bounds so loose that they lose next to
/// nothing. In a large batch, a query for which that is slow joins the others' pass over all nodes.
std::vector<std::vector<TrueNeighbor>> scan_for_truth(const Corpus& corpus,
                                                      const Eligible& eligible,
                                                      const Wanted& wanted,
                                                      std::span<const TruthScan> queries,
                                                      bool is_large_batch = false);

struct Truth {
  /// Copies count once, since a filter or a removal may leave any node a single id.
  std::vector<TrueNeighbor> nearest;
  double to_centre = 0;
};

/// The `depth` nearest nodes of each query. The index must have so many.
std::vector<Truth> find_truths(const Corpus& corpus, std::span<const SampleQuery> queries,
                               std::size_t depth, const Job& job);

}  // namespace deltaemg
