// A search by vector: of each segment by its own promise, and of the log exactly. A merge of such
// answers keeps the promise, as one of shards does.
#pragma once

#include "store/rows.hpp"

namespace deltaemg::store {

class VectorSearch {
 public:
  /// The options and the queries must have been checked. It adds its work to `stats`.
  VectorSearch(RowReader& reader, RowFilter& filter, const SearchOptions& options, const Job& job,
               Stats& stats);

  /// With a column of the schema, the nearest row of each of the k nearest groups.
  [[nodiscard]] Result nearest(const VectorsView& queries, std::size_t k, const Attribute* groups);
  [[nodiscard]] RangeResult within(const VectorsView& queries, double radius);

 private:
  /// Calls `search(index, options, restriction)` for each segment that has any rows.
  template <class Search>
  auto of_segments(std::size_t queries, const Attribute* groups, Search search);
  [[nodiscard]] std::vector<std::vector<Hit>> of_log(const VectorsView& queries,
                                                     const Wanted& wanted);

  RowReader& reader_;
  RowFilter& filter_;
  const SearchOptions& options_;
  const Job& job_;
  Stats& stats_;
};

}  // namespace deltaemg::store
