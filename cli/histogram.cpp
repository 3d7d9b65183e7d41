#include "cli/histogram.hpp"

#include <algorithm>
#include <cmath>

#include "cli/arguments.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

constexpr double kMostSteps = 16;
constexpr std::size_t kLongestBar = 40;

/// Round numbers, and last the largest value. A few far ones do not stretch the steps.
std::vector<float> step_ends(std::span<const float> values) {
  const double low = values.front();
  const double high = values[(values.size() - 1) * 98 / 100];
  std::vector<float> ends;
  if (low == 0 || low == high) ends.push_back(values.front());
  if (high > low && std::isfinite(high - low)) {
    const double power = std::pow(10.0, std::floor(std::log10((high - low) / kMostSteps)));
    double step = 10 * power;
    for (const double factor : {5, 2, 1}) {
      if (factor * power * kMostSteps >= high - low) step = factor * power;
    }
    for (double i = std::floor(low / step) + 1; (i - 1) * step < high; ++i)
      ends.push_back(static_cast<float>(i * step));
  }
  if (ends.empty() || ends.back() < values.back()) ends.push_back(values.back());
  return ends;
}

}  // namespace

std::vector<std::string> histogram(std::span<const float> values) {
  if (values.empty()) return {};
  const std::vector<float> ends = step_ends(values);
  std::vector<std::size_t> up_to{0};
  std::size_t most = 1;
  for (const float end : ends) {
    up_to.push_back(std::ranges::upper_bound(values, end) - values.begin());
    most = std::max(most, up_to.back() - up_to[up_to.size() - 2]);
  }
  std::vector<std::vector<std::string>> cells{{"up to", "rows"}};
  for (std::size_t i = 0; i < ends.size(); ++i) {
    const double share = static_cast<double>(up_to[i + 1]) / static_cast<double>(values.size());
    cells.push_back({shortest(ends[i]), fixed(100 * share, 1) + "%"});
  }
  const std::string table = aligned(cells, 0);
  std::vector<std::string> lines;
  for (const std::string_view line :
       split(std::string_view(table).substr(0, table.size() - 1), '\n')) {
    const std::size_t i = lines.size();
    const std::size_t bar =
        i == 0 ? 0 : ((up_to[i] - up_to[i - 1]) * kLongestBar + most - 1) / most;
    lines.push_back(concat({line, bar > 0 ? "  " : "", std::string(bar, '#')}));
  }
  return lines;
}

}  // namespace deltaemg::cli
