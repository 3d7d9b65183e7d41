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

/// Nearest first. Copies count once, since a filter or a removal may leave any node a single id.
using Truth = std::vector<TrueNeighbor>;

/// The wanted nodes of each query, on one thread; those within a radius perhaps with a few more. It
/// needs no proof, so where the clusters pay it is the deep search. In a large batch, a query for
/// which that is slow joins the others' pass over all nodes.
std::vector<Truth> scan_for_truths(const Corpus& corpus, const Eligible& eligible,
                                   const Wanted& wanted, std::span<const SampleQuery> queries,
                                   bool is_large_batch = false);

/// The `depth` nearest nodes of each query, among a random one in `thinning`, which is a power of
/// two. Those that are lacking are infinitely far.
std::vector<Truth> find_truths(const Corpus& corpus, std::span<const SampleQuery> queries,
                               std::size_t depth, const Job& job, std::size_t thinning = 1);

}  // namespace deltaemg
