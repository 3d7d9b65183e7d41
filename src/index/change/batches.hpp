// Builds an index from vectors that come in batches, and need not fit into memory.
#pragma once

#include <memory>

#include "deltaemg/index.hpp"
#include "index/state.hpp"

namespace deltaemg {

/// The result is for saving: under a budget, its large arrays lie in temporary files.
std::unique_ptr<State> build_from_batches(const Batches& batches, const BuildOptions& options,
                                          const Budget& budget, const Job& job);

}  // namespace deltaemg
