// A file that a job reads, and the names of its rows.
#pragma once

#include <string>
#include <vector>

#include "cli/files.hpp"
#include "deltaemg/jobs.hpp"

namespace deltaemg::cli {

class JobTable {
 public:
  /// It reads nothing yet. The flags with `side` in front, as in --left-columns, hold for it alone.
  /// Its coordinates are found by the names that they had in `earlier`, which must be read first.
  JobTable(const Call& call, const std::string& path, const std::string& side = "",
           const JobTable* earlier = nullptr);

  /// Reads the file: now, or within a budget as the job goes. Unless `metric` is null, it gets the
  /// one that the file names.
  [[nodiscard]] JobInput input(Metric* metric);

  [[nodiscard]] std::size_t rows() const { return rows_; }
  [[nodiscard]] Rows names() const { return {ids_, labels_, keys_}; }
  /// For people: its number, and its key or label.
  [[nodiscard]] std::string describe(Id row) const;

 private:
  [[nodiscard]] ReadOptions options() const;
  void take(VectorFile& batch, Metric* metric);

  const Call& call_;
  UserFile file_;
  const JobTable* earlier_;
  std::vector<std::string> coordinates_;
  Matrix values_;
  std::size_t rows_ = 0;
  std::vector<Id> ids_;
  std::vector<std::string> labels_;
  std::vector<std::string> keys_;
};

}  // namespace deltaemg::cli
