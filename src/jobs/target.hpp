// What a job has promised, and the test of that on a random sample of its rows.
#pragma once

#include <span>
#include <vector>

#include "deltaemg/jobs.hpp"
#include "vectors/node.hpp"

namespace deltaemg::jobs {

struct Target {
  static Target of(const JobOptions& options, bool has_radius);

  /// With so many rows, the test passes at about half the allowed loss.
  [[nodiscard]] std::size_t sample_size() const;

  double allowed;  ///< The mean loss: 1 − recall, or 1 − confidence. 0 asks for the exact answer.
  std::optional<double> max_error{};
};

/// So many of the rows, or all, in random order. A larger draw starts with the smaller one.
std::vector<Node> draw(std::size_t count, std::size_t rows, std::uint64_t seed);

/// Whether a sample with those losses, each from 0 to 1, shows that the mean is within `allowed`.
bool shows_within(std::span<const double> losses, double allowed);

}  // namespace deltaemg::jobs
