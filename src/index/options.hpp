// Checks the options, and fills in the defaults.
#pragma once

#include <cstdint>
#include <optional>

#include "deltaemg/options.hpp"
#include "graph/settings.hpp"

namespace deltaemg {

Settings resolve(const BuildOptions& options);
/// The options that give those settings.
BuildOptions as_options(const Settings& settings);

/// Whether the options name `recall` or an unproven `max_error`, or leave the default.
bool is_calibrated(const SearchOptions& options);

void check_threads(std::optional<std::int64_t> threads);
/// Refuses the call or the option `what` for a kind without a graph.
void require_graph(Kind kind, std::string_view what);
void check_certified_delta(double delta);

}  // namespace deltaemg
