// Every stored row's neighbours, from those that the build's finder gives it. A Descent then looks
// among its neighbours' neighbours, and those that have them as theirs.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "build/descent.hpp"
#include "jobs/stored_rows.hpp"

namespace deltaemg::jobs {

class Refinement {
 public:
  /// For a larger k, the rows of a scan's clusters are mostly wanted anyway.
  static constexpr std::size_t kLargestK = 128;

  /// Rows of the source, with as many true neighbours each, by which the finder's effort is chosen.
  struct Pilot {
    std::span<const Node> rows;
    std::span<const Node> neighbors;
    double allowed;  ///< The share of neighbours that the answer may lack.
  };

  static std::size_t bytes_per_row(const Space& space);

  /// It renumbers the rows, which must lie in memory and outlive it. `k` counts the row itself.
  Refinement(StoredRows& stored, std::size_t k, const Pilot& pilot, const Job& job);

  /// Gives every node the neighbours that a narrow search finds, which helps all later ones.
  void improve(const Job& job);
  /// Searches for those nodes until the nearest `beam` are expanded, and counts them. `take` gets
  /// each one's row of the source as the query, with fewer than k hits where it lies on a small
  /// island.
  Stats answer(std::span<const Node> nodes, std::size_t beam, const StoredRows::Take& take,
               const Job& job) const;

 private:
  using Summary = NeighborFinder::Summary;

  [[nodiscard]] Descent::Ground ground() const;
  void link(std::span<const Summary> lists, const Job& job);

  const StoredRows& stored_;
  std::size_t k_;
  /// For each node: its neighbours, and the nearest that have it as theirs. An
  /// empty slot leads to the node itself.
  Buffer<Node> links_;
  /// It has compared each node with so many clusters, whose best are in the node's list, so a
  /// search passes over their members. It goes where lists are shorter than k, or need improving.
  std::optional<NeighborFinder> finder_;
  std::vector<NeighborFinder::Reach> reaches_;
};

}  // namespace deltaemg::jobs
