// The process's worker threads. A child of `fork` starts its own.
#pragma once

#include <cstddef>
#include <functional>

namespace deltaemg {

/// Runs `task(true)` on this thread, and `task(false)` on up to `helpers` others if they come free
/// before this one is done. Returns when all have returned. `task` must not throw.
void run_with_helpers(std::size_t helpers, const std::function<void(bool is_caller)>& task);

}  // namespace deltaemg
