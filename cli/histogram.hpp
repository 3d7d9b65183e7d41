// A histogram in text.
#pragma once

#include <span>
#include <string>
#include <vector>

namespace deltaemg::cli {

/// A line for each of about a dozen even steps: where it ends, the share of the values up to there,
/// and a bar for those within it. Zeros have a line of their own. The values must ascend.
std::vector<std::string> histogram(std::span<const float> values);

}  // namespace deltaemg::cli
