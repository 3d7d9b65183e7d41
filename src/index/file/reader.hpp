#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "index/state.hpp"
#include "storage/watched_file.hpp"

namespace deltaemg {

/// Reads everything, and checks it. Throws FormatError.
std::unique_ptr<State> read_state(const IndexBytes& file, const Job& job);

/// The same for a file, of which the compact kind's vectors stay there, and under a budget whatever
/// else does not fit. Under a budget, only what is read is checked.
std::unique_ptr<State> read_state(const std::shared_ptr<const WatchedFile>& file,
                                  std::optional<std::size_t> memory, const Job& job);

/// Uses the mapping in place, and checks only the header and the small sections.
std::unique_ptr<State> map_state(const std::shared_ptr<const WatchedFile>& mapped,
                                 const std::shared_ptr<std::byte>& mapping);

}  // namespace deltaemg
