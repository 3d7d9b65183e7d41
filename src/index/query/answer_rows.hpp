// Answers some rows of a search call by one plan, on its threads and under the lock.
#pragma once

#include <span>
#include <vector>

#include "index/query/search_call.hpp"

namespace deltaemg {

/// The audit's say in a calibrated search, which takes the place of the calibration's.
struct Audited {
  Setting setting;
  std::uint64_t generation;             ///< The auditor's, at the time.
  bool is_gathered;                     ///< Whether the setting is for gathered clusters.
  std::span<Observation> observations;  ///< One for each row from `first_row`.
  std::size_t first_row;
};

/// `audited` may be null. It may put the rows in another order.
Stats answer_rows(const SearchCall& call, const Audited* audited, std::vector<std::size_t>& rows,
                  const Job& job);

}  // namespace deltaemg
