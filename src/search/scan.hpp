// The proven search: every eligible node is either measured, or shown to be too far.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "search/corpus.hpp"
#include "vectors/kth_smallest.hpp"

namespace deltaemg {

/// One query's part in a scan: it keeps every node that may belong to the answer.
class ScanResults {
 public:
  /// For the k nearest; or, with k = 0, for all within `radius` in the Space. Nodes beyond
  /// 1 / (1 + epsilon) of that reach may be left out.
  void reset(const Points& points, PreparedQuery& query, std::size_t k, double radius,
             double epsilon);
  /// For a measurement, which needs no proof: it measures and reads far fewer vectors, and may
  /// lose one neighbour in 30,000.
  void trust_likely_slack() { proves_ = false; }
  /// Takes nodes that a walk has measured, which tightens the reach before the scan starts.
  void seed(std::span<const Neighbor> found);
  /// Nodes to leave out.
  void hide(std::span<const Node> nodes);

  /// After the scan: the nodes that only exact distances can tell apart.
  [[nodiscard]] std::span<const Neighbor> shortlist();
  [[nodiscard]] std::size_t measured() const { return measured_; }

 private:
  friend class SharedScan;

  [[nodiscard]] float reach() const { return k_ > 0 ? kth_upper_.value() : radius_; }
  /// The true distance lies between `lower` and `upper`.
  void keep(Neighbor neighbor, float lower, float upper);
  void measure(std::span<const Node> nodes, float* squares);
  /// Keeps those that may be near. Where a code bounds the distance too loosely, it reads the
  /// vector.
  void consider(std::span<const Neighbor> measured);
  /// Takes a node whose squared distance lies from `lower` to `width` more.
  void take(Node node, float lower, float width);

  const Points* points_ = nullptr;
  PreparedQuery* query_ = nullptr;
  bool in_range_ = true;
  bool proves_ = true;
  std::size_t k_ = 0;
  float radius_ = 0;
  double shrink_ = 1;
  std::size_t measured_ = 0;
  std::size_t refined_ = 0;
  KthSmallest kth_upper_;
  std::vector<Node> seeds_;  ///< Sorted.
  std::vector<Neighbor> kept_;
  std::vector<float> lower_bounds_;  ///< One for each of those.
  Projection::Query projected_{};
};

/// Scans for all those queries together, so that each piece of memory is fetched once. Returns
/// whether it used the corpus's projection, which it does where that has been made and pays.
bool run_scans(const Corpus& corpus, const Eligible& eligible, std::span<ScanResults> scans);

}  // namespace deltaemg
