#include "jobs/radius_job.hpp"

#include <cmath>

namespace deltaemg {
namespace jobs {
namespace {

/// Where a scan falls short on the sample, the next takes so many times the clusters.
constexpr float kDeeperShare = 3;
/// A sample with too few pairs is doubled while the scans would take so many times as long as that.
constexpr double kScansOverSample = 3;

double checked_radius(double radius, const JobOptions& options) {
  validate(options);
  if (std::isnan(radius)) throw InvalidArgument("radius must be a number, not NaN");
  return radius;
}

}  // namespace

RadiusJob::RadiusJob(const JobInput& vectors, std::optional<double> within,
                     const JobOptions& chosen, std::size_t answer_bytes)
    : options(chosen),
      radius(checked_radius(within.value_or(-kInfinity), chosen)),
      reporter(chosen.progress),
      table(vectors, chosen, "vector", Job(chosen.threads, &reporter)),
      target(Target::of(chosen, true)),
      job(within_budget(Job(chosen.threads, &reporter), chosen, table.rows.rows, table.rows.dim,
                        table.rows.rows * answer_bytes)),
      space(product_space(chosen.metric, table.rows, table.found, table.found)),
      copies(table.rows, job) {
  if (within && radius < 0 && !space.by_product())
    throw InvalidArgument("radius must be at least 0, except under ip");
  if (!pays(static_cast<double>(size()), 0, false)) target = {0};
  grow_sample(sample, target.sample_size(), space, table.rows, radius, options.seed, job);
}

bool RadiusJob::pays(double queries, double share, bool is_stored) const {
  // A scan for a radius measures few members, but the exact product skips half of the rows.
  return target.allowed > 0 &&
         scans_pay(space, queries / 2, size(), 2 * share,
                   is_stored ? std::nullopt : std::optional(target.sample_size()), job);
}

double RadiusJob::own_distance(std::size_t node) const {
  if (!space.by_product()) return 0;
  std::vector<float> values(space.dim);
  copies.nodes().read(node, values.data());
  return 0 - kernels().dot(values.data(), values.data(), space.dim);
}

std::optional<JobReport> RadiusJob::scan(
    double queries, double most_partners,
    const std::function<std::optional<double>(const StoredRows&, const ScanDepth&, const Job&)>&
        attempt) {
  if (!pays(queries, 0, false)) return std::nullopt;
  StoredRows stored(copies.nodes(), table.found, options, job);
  const Job left = stored.cluster({}, job);
  const auto fit = [&] { return fit_scan(stored, copies, sample, target, most_partners, left); };
  FittedScan fitted = fit();
  while (fitted.lacks_pairs &&
         kScansOverSample * static_cast<double>(sample.size()) < queries * fitted.depth.share) {
    grow_sample(sample, 2 * sample.size(), space, table.rows, radius, options.seed, left);
    fitted = fit();
  }
  for (ScanDepth depth = fitted.depth; pays(queries, depth.share, true);
       depth.share = std::min(depth.share * kDeeperShare, 1.0F)) {
    const double recall = attempt(stored, depth, left).value_or(fitted.recall);
    if (recall >= 1 - target.allowed) return JobReport{recall, Way::clusters};
    if (depth.share == 1) break;
    depth.standard_errors = std::max(depth.standard_errors, ScanDepth::deep().standard_errors);
  }
  return std::nullopt;
}

}  // namespace jobs

std::vector<NearestRow> sample_nearest(const JobInput& vectors, const JobOptions& options) {
  const jobs::RadiusJob job(vectors, std::nullopt, options, 0);
  job.job.finish();
  return jobs::nearest_of_sample(job.sample);
}

}  // namespace deltaemg
