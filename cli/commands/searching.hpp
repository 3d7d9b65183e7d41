// What `search` and `eval` share.
#pragma once

#include <unordered_map>

#include "cli/collection.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {

/// Without `allow`, which the Searcher adds.
SearchOptions search_options(const Arguments& arguments, const RunOptions& run);

/// A store's hits have no ids and labels. An index's have no scores and texts, and may be padded.
struct Answers : Hits {
  std::vector<Id> ids{};
  std::vector<std::string> labels{};
};

/// Searches an index or a store, among the rows that --allow or --keys names.
class Searcher {
 public:
  explicit Searcher(const Call& call);

  /// The k nearest, or all within the radius. Of `more`, an index takes the conditions and columns.
  [[nodiscard]] Answers answer(std::optional<VectorsView> queries, SearchOptions options,
                               std::optional<double> radius, StoreSearch more) const;
  /// The k nearest, by id. A store's key that is no id gets a number that stands for it.
  [[nodiscard]] Result search(VectorsView queries, SearchOptions options);
  [[nodiscard]] std::vector<float> vector_of(Id id) const;
  /// Says so, once, if the audit has tightened since the rows were opened.
  void note_tightening();

  const Collection rows;

 private:
  [[nodiscard]] Id number_for(const std::string& key);

  Console* console_;
  std::optional<Filter> filter_;
  std::optional<std::vector<std::string>> keys_;
  std::unordered_map<std::string, Id> numbers_;
  std::vector<std::string> numbered_;
  bool tightened_;
};

/// Adds each count of the work done, as `figure` gives it.
template <class Figure>
JsonObject with_work(JsonObject object, const Stats& stats, Figure figure) {
  return object.add("exact_distances", figure(stats.exact_distances))
      .add("estimated_distances", figure(stats.estimated_distances))
      .add("expanded", figure(stats.expanded))
      .add("scanned", figure(stats.scanned))
      .add("partitioned", figure(stats.partitioned))
      .add("reads", figure(stats.reads));
}

}  // namespace deltaemg::cli
