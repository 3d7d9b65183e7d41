#include "index/options.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>
#include <numeric>

#include "base/flat_map.hpp"
#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"
#include "search/plan.hpp"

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

void check_certified_delta(double delta) {
  check_real("delta", delta, "above 0 and below 1", [](double v) { return v > 0 && v < 1; });
}

void validate(const BuildOptions& options) {
  if (options.metric > Metric::ip) refuse("unknown metric");
  if (options.kind > Kind::graph) refuse("unknown kind");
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
}

Settings resolve(const BuildOptions& options) {
  validate(options);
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
          .seed = options.seed};
}

BuildOptions as_options(const Settings& settings) {
  BuildOptions options{.kind = settings.kind,
                       .degree = static_cast<std::int64_t>(settings.degree),
                       .candidates = static_cast<std::int64_t>(settings.candidates),
                       .iterations = static_cast<std::int64_t>(settings.iterations),
                       .seed = settings.seed};
  if (settings.t > 0) options.t = static_cast<std::int64_t>(settings.t);
  if (settings.t == 0 || settings.delta != 0) options.delta = settings.delta;
  return options;
}

void check_dim(std::size_t dim) {
  if (dim < 1 || dim > kMaxDim) {
    refuse("the dimension must be from 1 to " + text(kMaxDim) + ", not " + text(dim));
  }
}

void check_shape(const VectorsView& view, std::size_t dim, std::string_view what) {
  if (view.dim != dim) {
    refuse("the " + std::string(what) + " have dimension " + text(view.dim) +
           ", but the index has dimension " + text(dim));
  }
  if (view.element > Element::float64) refuse("unknown element type");
  if (view.data == nullptr && view.rows > 0) refuse("the " + std::string(what) + " are null");
  if (view.rows > kMaxVectors) {
    refuse(text(view.rows) + " " + std::string(what) + " are more than the limit of " +
           text(kMaxVectors));
  }
}

void check_id(Id id) {
  if (id < 0) refuse("an id must be from 0 to 2^63 - 1, not " + text(id));
}

std::vector<Id> checked_ids(const Rows& rows, std::size_t count, std::uint64_t first_default) {
  for (const auto& [name, given] :
       {std::pair{"ids", rows.ids.size()}, {"labels", rows.labels.size()}}) {
    if (given != 0 && given != count) {
      refuse("there are " + text(count) + " vectors, but " + text(given) + " " + name);
    }
  }
  for (const std::string& label : rows.labels) {
    if (label.size() > std::numeric_limits<std::uint32_t>::max()) refuse("a label is over 4 GiB");
  }
  if (rows.ids.empty()) {
    if (first_default + count > std::uint64_t{1} << 63) {
      refuse("no ids are left above the largest one: give the ids");
    }
    std::vector<Id> ids(count);
    std::iota(ids.begin(), ids.end(), first_default);
    return ids;
  }
  FlatMap seen;
  seen.reserve(count);
  for (std::size_t row = 0; row < count; ++row) {
    const Id id = rows.ids[row];
    check_id(id);
    if (const auto earlier = seen.find(id)) {
      refuse("the id " + text(id) + " is given twice, in rows " + text(*earlier) + " and " +
             text(row));
    }
    seen.assign(id, static_cast<std::uint32_t>(row));
  }
  return {rows.ids.begin(), rows.ids.end()};
}

}  // namespace deltaemg
