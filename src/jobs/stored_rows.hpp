// A job's distinct rows as an index of the ivf kind holds them, but without a calibration: the job
// fits its own search, to its own sample.
#pragma once

#include <functional>
#include <span>

#include "accuracy/threshold.hpp"
#include "jobs/input.hpp"
#include "search/searcher.hpp"

namespace deltaemg::jobs {

/// Whether scans of that share of the clusters are quicker than the exact product. Until the rows
/// are stored, and a sample has its answers, `sampled` is that sample's size.
bool scans_pay(const Space& space, double queries, std::size_t rows, double share,
               std::optional<std::size_t> sampled, const Job& job);

class StoredRows {
 public:
  /// Takes a query's number and its hits, on any thread. A hit's id is its row of the source.
  using Take = std::function<void(std::size_t query, std::span<const Hit>)>;

  /// Whether so many rows stay in the job's memory, with so many more bytes each.
  static bool fit(const Space& space, std::size_t rows, std::size_t more, const Job& job);

  /// The rows must outlive it.
  StoredRows(const RowSource& rows, const Survey& found, const JobOptions& options, const Job& job);

  [[nodiscard]] const Graph& graph() const { return graph_; }
  [[nodiscard]] Corpus corpus() const { return {graph_, ids_, clusters_, nullptr}; }
  /// The row of the source that the node holds. It is the node's number until `renumber`.
  [[nodiscard]] Node row_of(Node node) const { return static_cast<Node>(ids_.smallest[node]); }
  void renumber(std::span<const Node> order, const Job& job);

  /// The calls below need this first. Under ip, the queries shape the clusters. It returns the job
  /// within the memory that is left.
  Job cluster(std::span<const float> queries, const Job& job);
  /// All nodes, cluster by cluster: queries in that order share most of what they read.
  [[nodiscard]] std::vector<Node> order() const;
  /// Likewise for other queries, by their nearest cluster. Within a budget they keep their order.
  [[nodiscard]] std::vector<Node> order_of(const RowSource& queries, const Job& job) const;
  /// For each of those nodes, the lowest threshold at which a scan for that query comes to it.
  [[nodiscard]] std::vector<ThresholdIndex> thresholds_of(const RowSource& queries,
                                                          std::size_t query,
                                                          std::span<const Node> nodes) const;
  /// Scans to that depth for each query, among the nodes that are `open`, or else all. It counts
  /// the queries.
  Stats scan(const RowSource& queries, const Wanted& wanted, const ScanDepth& depth,
             const Take& take, const Job& job, const Eligible* open = nullptr) const;

 private:
  Spill spill_;
  Graph graph_;
  IdTable ids_;
  Clusters clusters_;
};

/// The lightest scan that keeps within the allowed loss. `passes(threshold, allowed)` tests the
/// sample. A row's loss may be that of any of so many `neighbors`.
ScanDepth fit_depth(double allowed, std::size_t neighbors,
                    const std::function<bool(ThresholdIndex, double)>& passes);

}  // namespace deltaemg::jobs
