// What `pairs` and `duplicates` start from: the checked rows, their copies, and a sample's answers.
#pragma once

#include "jobs/product.hpp"
#include "jobs/radius_sample.hpp"

namespace deltaemg::jobs {

struct RadiusJob {
  /// Each row's answer takes so many bytes. Without a radius, no row is within it.
  RadiusJob(const JobInput& vectors, std::optional<double> within, const JobOptions& chosen,
            std::size_t answer_bytes);
  RadiusJob(const RadiusJob&) = delete;
  RadiusJob& operator=(const RadiusJob&) = delete;

  [[nodiscard]] std::size_t size() const { return copies.nodes().rows; }
  /// Whether so many queries' scans of that share are quicker than their exact product, which takes
  /// only the later half of the rows.
  [[nodiscard]] bool pays(double queries, double share, bool is_stored) const;
  /// Between a node's own rows. Under ip it need not be within the radius.
  [[nodiscard]] double own_distance(std::size_t node) const;
  /// Calls `attempt(stored, depth, job)` with ever deeper scans, until it returns a recall that
  /// keeps the promise, or none for want of pairs in the sample. It returns nothing where the exact
  /// way is due.
  std::optional<JobReport> scan(
      double queries, double most_partners,
      const std::function<std::optional<double>(const StoredRows&, const ScanDepth&, const Job&)>&
          attempt);

  const JobOptions& options;
  double radius;
  Reporter reporter;
  Input table;
  Target target;
  Job job;
  Space space;
  Copies copies;
  std::vector<SampledRow> sample;
};

}  // namespace deltaemg::jobs
