#include "index/options.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <string>

#include "codes/compact.hpp"
#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"
#include "vectors/metric.hpp"

namespace deltaemg {
namespace {

constexpr std::int64_t kDefaultDegree = 32;
constexpr std::int64_t kDefaultIterations = 1;
constexpr std::int64_t kMaxIterations = 100;

/// Far candidates give the long edges that hard queries need. The graph kind takes fewer, since it
/// is chosen for cheap builds and inserts.
std::int64_t default_candidates(Kind kind, std::int64_t degree) {
  return (kind == Kind::quantized ? 6 : 4) * std::max(degree, kDefaultDegree);
}

template <class Number>
std::string text(Number value) {
  std::array<char, 32> digits{};
  return {digits.data(), std::to_chars(digits.data(), digits.data() + digits.size(), value).ptr};
}

[[noreturn]] void refuse(const std::string& message) { throw InvalidArgument(message); }

void check_range(const char* name, std::optional<std::int64_t> value, std::int64_t least,
                 std::int64_t most) {
  if (!value || (*value >= least && *value <= most)) return;
  refuse(std::string(name) + " must be from " + text(least) + " to " + text(most) + ", not " +
         text(*value));
}

template <class Test>
void check_real(const char* name, std::optional<double> value, const char* range, Test test) {
  if (!value || (std::isfinite(*value) && test(*value))) return;
  refuse(std::string(name) + " must be " + range + ", not " + text(*value));
}

}  // namespace

void check_threads(std::optional<std::int64_t> threads) {
  check_range("threads", threads, 1, kMaxThreads);
}

void require_graph(Kind kind, std::string_view what) {
  if (kind == Kind::ivf) refuse(std::string(what) + " needs a graph, and the ivf kind has none");
}

void check_certified_delta(double delta) {
  check_real("delta", delta, "above 0 and below 1", [](double v) { return v > 0 && v < 1; });
}

bool is_calibrated(const SearchOptions& options) {
  return !options.alpha && !options.beam && !options.exact && !options.prove;
}

void validate(const BuildOptions& options) {
  if (static_cast<std::size_t>(options.metric) >= kMetricTraits.size()) refuse("unknown metric");
  if (options.kind > Kind::ivf) refuse("unknown kind");
  check_range("bits", options.bits, 1, Codebook::kMostBits);
  if (options.bits && options.kind != Kind::compact)
    refuse("bits applies to the compact kind only");
  for (const auto& [name, given] : {std::pair{"degree", options.degree.has_value()},
                                    {"t", options.t.has_value()},
                                    {"delta", options.delta.has_value()},
                                    {"candidates", options.candidates.has_value()},
                                    {"iterations", options.iterations.has_value()}}) {
    if (given) require_graph(options.kind, name);
  }
  check_range("degree", options.degree, 2, kMaxDegree);
  if (options.kind == Kind::quantized && options.degree.value_or(0) % kBatch != 0) {
    refuse("degree must be a multiple of 32 for the quantized kind, not " + text(*options.degree));
  }
  check_range("candidates", options.candidates, 1, kMaxCandidates);
  check_range("t", options.t, 1, options.candidates.value_or(kMaxCandidates));
  check_range("iterations", options.iterations, 0, kMaxIterations);
  check_real("delta", options.delta, "at least 0 and below 1",
             [](double v) { return v >= 0 && v < 1; });
  if (options.t && options.delta) refuse("give t (adaptive) or delta (fixed), not both");
  check_threads(options.threads);
}

void validate(const SearchOptions& options) {
  check_range("k", options.k, 1, kMaxK);
  check_range("beam", options.beam, options.k.value_or(1), kMaxK);
  const auto is_share = [](double v) { return v > 0 && v <= 1; };
  check_real("alpha", options.alpha, "at least 1", [](double v) { return v >= 1; });
  check_real("recall", options.recall, "above 0 and at most 1", is_share);
  check_real("confidence", options.confidence, "above 0 and at most 1", is_share);
  check_real("max_error", options.max_error, "at least 0", [](double v) { return v >= 0; });
  check_threads(options.threads);

  const std::array<std::pair<const char*, bool>, 5> accuracies{
      {{"alpha", options.alpha.has_value()},
       {"beam", options.beam.has_value()},
       {"recall", options.recall.has_value()},
       {"max_error", options.max_error.has_value()},
       {"exact", options.exact}}};
  const char* named = nullptr;
  for (const auto& [name, given] : accuracies) {
    if (given && named != nullptr) {
      refuse(std::string("name one accuracy, not both ") + named + " and " + name);
    }
    if (given) named = name;
  }
  if (options.confidence && !options.max_error) refuse("confidence needs max_error");
  if (options.prove && !options.max_error) refuse("prove needs max_error; or use exact");
  if (options.prove && options.confidence) refuse("give prove or confidence, not both");
  if (options.rule > Rule::probing) refuse("unknown rule");
  if (options.rule && !options.alpha && !options.beam) refuse("rule needs alpha or beam");
  if (options.audit.mode > Audit::adapt) refuse("unknown audit");
  if (options.audit == Audit::adapt && !is_calibrated(options)) {
    refuse("audit \"adapt\" needs a calibrated accuracy: recall, or max_error without prove");
  }
}

Settings resolve(const BuildOptions& options) {
  validate(options);
  if (options.kind == Kind::ivf) return {.kind = Kind::ivf, .seed = options.seed};
  const std::int64_t degree = options.degree.value_or(kDefaultDegree);
  const std::int64_t candidates = options.candidates.value_or(
      std::max(default_candidates(options.kind, degree), options.t.value_or(0)));
  const std::int64_t t = options.t.value_or(std::min<std::int64_t>(degree, candidates));
  return {.kind = options.kind,
          .degree = static_cast<std::size_t>(degree),
          .t = options.delta ? 0 : static_cast<std::size_t>(t),
          .delta = options.delta.value_or(0),
          .candidates = static_cast<std::size_t>(candidates),
          .iterations = static_cast<std::size_t>(options.iterations.value_or(kDefaultIterations)),
          .seed = options.seed,
          .from_clusters = !options.candidates && !options.iterations,
          .bits = static_cast<std::size_t>(options.bits.value_or(0))};
}

BuildOptions as_options(const Settings& settings) {
  if (settings.kind == Kind::ivf) return {.kind = Kind::ivf, .seed = settings.seed};
  BuildOptions options{.kind = settings.kind,
                       .degree = static_cast<std::int64_t>(settings.degree),
                       .candidates = static_cast<std::int64_t>(settings.candidates),
                       .iterations = static_cast<std::int64_t>(settings.iterations),
                       .seed = settings.seed};
  if (settings.bits > 0) options.bits = static_cast<std::int64_t>(settings.bits);
  if (settings.t > 0) options.t = static_cast<std::int64_t>(settings.t);
  if (settings.t == 0 || settings.delta != 0) options.delta = settings.delta;
  return options;
}

}  // namespace deltaemg
