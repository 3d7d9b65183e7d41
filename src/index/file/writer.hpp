#pragma once

#include <functional>
#include <string_view>

#include "index/state.hpp"

namespace deltaemg {

/// Hands the bytes of the index's file to `write`, in pieces. No change may be running.
/// Tombstones are written as they are, so `erase_removed` comes first.
void write_state(const State& state, const std::function<void(std::string_view)>& write,
                 const Job& job);

}  // namespace deltaemg
