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

void check_threads(std::optional<std::int64_t> threads);
void check_certified_delta(double delta);

}  // namespace deltaemg
