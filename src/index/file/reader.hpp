#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "index/state.hpp"
#include "storage/watched_file.hpp"

namespace deltaemg {

/// From the directory alone, so that a budget is refused before anything large is read.
Footprint footprint_of(const IndexBytes& file);

/// Takes what `Auditor::saved` gave for that calibration. Throws InvalidArgument.
void restore_audit(State& state, std::span<const Auditor::Saved> tightened);

/// Reads everything, and checks it. Throws FormatError.
std::unique_ptr<State> read_state(const IndexBytes& file, const Job& job);

/// The same for a file, of which the compact kind's vectors stay there, and under a budget whatever
/// else does not fit. Under a budget, only what is read is checked.
std::unique_ptr<State> read_state(const std::shared_ptr<const WatchedFile>& file,
                                  std::optional<std::size_t> memory, const Job& job);

/// Maps the file, and checks only the header and the small sections.
std::unique_ptr<State> map_state(const std::shared_ptr<const WatchedFile>& mapped);

}  // namespace deltaemg
