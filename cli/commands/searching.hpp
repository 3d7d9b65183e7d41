// What `search` and `eval` share.
#pragma once

#include "cli/files.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {

/// Without `allow`, which needs the index.
SearchOptions search_options(const Arguments& arguments, const RunOptions& run);

/// The index, the queries and the rows that are allowed.
struct SearchInput {
  explicit SearchInput(const Call& call);

  /// Says so, once, if the audit has tightened since the index was loaded.
  void note_tightening(Console& console);

  UserFile query_file;
  std::optional<UserFile> allow_file;
  Index index;
  VectorFile queries;
  std::optional<Filter> filter;
  bool tightened;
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

/// From --output-format, or else the extension of --output.
ResultFormat result_format(const Arguments& arguments);

}  // namespace deltaemg::cli
