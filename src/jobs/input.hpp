// A job's rows, checked, and the room that a budget leaves to work on them.
#pragma once

#include <memory>
#include <string>

#include "deltaemg/jobs.hpp"
#include "index/change/spool.hpp"

namespace deltaemg::jobs {

struct Input {
  /// A refusal calls a row `what`.
  Input(const JobInput& given, const JobOptions& options, const std::string& what, const Job& job);

  RowSource rows{};
  Survey found;
  std::unique_ptr<Spool> spool;  ///< Where they came in batches.
};

/// Where the arrays go that a budget has no room for.
Spill spill_of(const JobOptions& options);

/// The job within what the budget leaves beside so many rows' tables, and, as far as it can, beside
/// the answer. Throws InvalidArgument, naming the least budget that works.
Job within_budget(const Job& job, const JobOptions& options, std::size_t rows, std::size_t dim,
                  std::size_t answer_bytes);

/// The rows from `first` on. The source must outlive the result.
RowSource slice_of(const RowSource& rows, std::size_t first, std::size_t count);

}  // namespace deltaemg::jobs
