// Carries out a plan for a few queries, on one thread: it prepares each query, has the Scheduler
// walk it, ranks what the walk found, and leaves what no walk could answer to a shared scan of the
// clusters, or to the proven one.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "search/cluster_scan.hpp"
#include "search/plan.hpp"
#include "search/ranker.hpp"
#include "search/scan.hpp"
#include "search/scheduler.hpp"

namespace deltaemg {

/// Takes each query's answer, in no set order.
using Deliver = std::function<void(std::size_t row, std::span<const Hit>, float error_bound)>;

struct SearchTask {
  const Corpus& corpus;
  const Plan& plan;
  Eligible eligible;
  const VectorsView& queries;
  const Deliver& deliver;
  /// Where not null, it takes one for each row from `first_row`, with the distance at
  /// `profiled_rank`.
  Observation* observations;
  std::size_t first_row;
  std::size_t profiled_rank;
};

class Searcher {
 public:
  /// Answers the queries in those rows, and returns what that took.
  Stats run(const SearchTask& task, std::span<const std::size_t> rows);

 private:
  friend class Scheduler;

  /// A query that has left its lane, with the nodes that its walk found.
  struct Pending {
    std::size_t row = 0;
    PreparedQuery query;
    std::vector<Neighbor> nodes;
  };

  /// Queries that wait for a scan. Those beyond `count` only keep their buffers.
  struct Queue {
    void push(std::size_t row, PreparedQuery& query, std::span<const Neighbor> found);
    [[nodiscard]] std::span<Pending> waiting() { return std::span(queries).first(count); }

    std::vector<Pending> queries;
    std::size_t count = 0;
  };

  // The Scheduler's calls, for a place in `rows_`.
  bool start(Walk& walk, std::size_t place);
  bool finish(Walk& walk, std::size_t place);
  void answer();

  void queue_prefetch(const void* start, std::size_t bytes);
  void scan_clusters(Queue& queue, ScanDepth depth);
  void scan();
  /// Ranks the shortlist, and hands the answer over.
  void deliver(std::size_t row, PreparedQuery& query, std::span<const Neighbor> shortlist,
               float kth, float bound);
  /// Those of the query that was last ranked. Only a search by radius needs the plan's `kth`
  /// square.
  void note_features(std::size_t row, const PreparedQuery& query, float kth);
  [[nodiscard]] Observation* observation(std::size_t row) const;

  const SearchTask* task_ = nullptr;
  std::span<const std::size_t> rows_;
  Stats stats_;
  Scheduler scheduler_;
  Ranker ranker_;
  /// What the next walk fetches as it starts.
  std::vector<const std::byte*> prefetch_queue_;
  Pending shortlisted_;
  float shortlisted_kth_ = 0;
  double proven_floor_ = 0;  ///< What a certificate proves of that query's true distances.
  Queue to_clusters_;
  Queue to_all_clusters_;
  Queue to_scan_;
  std::vector<ClusterScan> cluster_scans_;
  std::vector<ScanResults> scans_;
};

void operator+=(Stats& total, const Stats& part);

}  // namespace deltaemg
