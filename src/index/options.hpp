// Checks what callers pass, and fills in the defaults.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "deltaemg/options.hpp"
#include "deltaemg/vectors.hpp"
#include "graph/settings.hpp"

namespace deltaemg {

Settings resolve(const BuildOptions& options);
/// The options that give those settings.
BuildOptions as_options(const Settings& settings);

void check_threads(std::optional<std::int64_t> threads);
void check_certified_delta(double delta);
void check_dim(std::size_t dim);
/// `what` is "vectors" or "queries".
void check_shape(const VectorsView& view, std::size_t dim, std::string_view what);
void check_id(Id id);

/// The rows' ids: those given, which must be distinct, or `count` from `first_default` on.
std::vector<Id> checked_ids(const Rows& rows, std::size_t count, std::uint64_t first_default);

}  // namespace deltaemg
