// Fits the compact kind's anchors and its number of bits to the data.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/job.hpp"
#include "codes/compact.hpp"

namespace deltaemg {

/// With `bits` 0, it takes the fewest that leave few vectors to be read for a typical query.
Codebook fit_codebook(const Space& space, const RowSource& rows, std::size_t bits,
                      std::uint64_t seed, const Job& job);

}  // namespace deltaemg
