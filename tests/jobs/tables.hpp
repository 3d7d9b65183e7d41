// What the tests of the jobs share.
#pragma once

#include <algorithm>

#include "deltaemg/jobs.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {

/// Every third row becomes a copy of the first.
inline Matrix with_copies(Matrix rows) {
  for (std::size_t row = 3; row < rows.rows(); row += 3)
    std::ranges::copy(rows.row(0), rows.row(row).begin());
  return rows;
}

}  // namespace deltaemg::test
