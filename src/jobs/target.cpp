#include "jobs/target.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "accuracy/risk_test.hpp"
#include "base/random.hpp"
#include "vectors/metric.hpp"

namespace deltaemg {

void validate(const JobOptions& options) {
  validate(BuildOptions{.metric = options.metric});
  validate(SearchOptions{.recall = options.recall,
                         .max_error = options.max_error,
                         .confidence = options.confidence,
                         .prove = options.prove,
                         .exact = options.exact,
                         .threads = options.threads});
  if (options.max_error && traits_of(options.metric).by_product)
    throw InvalidArgument("max_error is undefined for the ip metric: use recall or exact");
}

std::string_view to_string(Way way) noexcept {
  return way == Way::exact ? "exact" : way == Way::clusters ? "clusters" : "refinement";
}

namespace jobs {
namespace {

constexpr double kSampleTimesLoss = 25;
constexpr double kFewestSampled = 1000;

}  // namespace

Target Target::of(const JobOptions& options, bool has_radius) {
  validate(options);
  if (options.exact || options.prove || (options.max_error && has_radius)) return {0};
  if (!options.max_error) return {1 - options.recall.value_or(kDefaultRecall)};
  return {1 - options.confidence.value_or(kDefaultConfidence), options.max_error};
}

std::size_t Target::sample_size() const {
  const double wanted = allowed > 0 ? kSampleTimesLoss / allowed : 0;
  return static_cast<std::size_t>(std::clamp(wanted, kFewestSampled, double{kMaxVectors}));
}

std::vector<Node> draw(std::size_t count, std::size_t rows, std::uint64_t seed) {
  return Random(seed, Stream::audit).sample(first_nodes(rows), count);
}

bool shows_within(std::span<const double> losses, double allowed) {
  constexpr std::size_t kSteps = 4096;
  std::array<std::size_t, kSteps + 1> counts{};
  for (const double loss : losses) ++counts[static_cast<std::size_t>(std::ceil(loss * kSteps))];
  return RiskTest().passes(counts, allowed);
}

}  // namespace jobs
}  // namespace deltaemg
