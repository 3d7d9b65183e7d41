#include "jobs/input.hpp"

#include <algorithm>
#include <array>

#include "base/platform.hpp"
#include "base/rounding.hpp"
#include "base/sizes.hpp"
#include "index/checks.hpp"

namespace deltaemg::jobs {
namespace {

/// The library's code, a reader's batch, and the sample.
constexpr std::size_t kJobBaseBytes = 8'000'000;
/// For each row: its checksum, and its place among its copies.
constexpr std::size_t kBytesPerInputRow = 24;
/// For each coordinate: the rows that a thread keeps of each file, and one chunk of a product.
constexpr std::size_t kThreadBytesPerCoordinate = 4096;
/// And the fewest queries that share a pass.
constexpr std::size_t kLeastSparePerCoordinate = 4096;
/// Threads beyond these get only what is spare, so that the machine does not decide the way.
constexpr std::size_t kJobThreads = 2;

void check_view(const VectorsView& view, std::size_t dim, const std::string& what) {
  check_dim(view.dim);
  if (view.dim != dim) {
    throw InvalidArgument("the " + what + "s have dimension " + std::to_string(dim) +
                          " at first, and later " + std::to_string(view.dim));
  }
  check_shape(view, dim, what + "s");
  check_rounding(view);
}

}  // namespace

Input::Input(const JobInput& given, const JobOptions& options, const std::string& what,
             const Job& job) {
  if (const auto* view = std::get_if<VectorsView>(&given)) {
    check_view(*view, view->dim, what);
    job.begin(stage::kChecking, view->rows);
    rows = RowSource::of(*view);
    found = survey(rows, options.metric, what, job);
    return;
  }
  std::get<Batches>(given)([&](VectorsView batch, Rows /*names*/) {
    check_view(batch, spool ? spool->space().dim : batch.dim, what);
    if (!spool) spool = std::make_unique<Spool>(batch.dim, options.metric, spill_of(options), what);
    if (spool->rows().rows + batch.rows > kMaxVectors)
      throw InvalidArgument("a job takes at most " + std::to_string(kMaxVectors) + " vectors");
    job.begin(stage::kReading, 0);
    spool->append(batch, job.within(kUnlimited, options.memory ? kJobThreads : kUnlimited));
  });
  if (!spool) throw InvalidArgument("there are no " + what + "s");
  rows = spool->rows();
  found = spool->surveyed();
  release_free_memory();
}

Spill spill_of(const JobOptions& options) {
  return options.memory ? Spill(std::filesystem::temp_directory_path()) : Spill();
}

Job within_budget(const Job& job, const JobOptions& options, std::size_t rows, std::size_t dim,
                  std::size_t answer_bytes) {
  if (!options.memory) return job;
  const std::size_t padded = round_up(dim + 1, 2 * kPadding);
  const std::size_t per_thread = kThreadBytesPerCoordinate * padded;
  const std::size_t fixed = kJobBaseBytes + rows * kBytesPerInputRow + kJobThreads * per_thread;
  const std::size_t least = kLeastSparePerCoordinate * padded;
  if (*options.memory < fixed + least) {
    throw InvalidArgument("a memory budget of " + format_bytes(*options.memory) +
                          " is too small for this job: the least that works is " +
                          format_bytes(fixed + least));
  }
  std::size_t spare = *options.memory - fixed;
  spare -= std::min(answer_bytes, (spare - least) / 3 * 2);
  const std::size_t more = (spare - least) / 8 / per_thread;
  return job.within(spare - more * per_thread, kJobThreads + more);
}

RowSource slice_of(const RowSource& rows, std::size_t first, std::size_t count) {
  RowSource some{count, rows.dim,
                 [&rows, first](std::size_t row, float* out) { rows.read(first + row, out); }};
  if (!rows.fetch) return some;
  some.fetch = [&rows, first](std::span<const std::uint32_t> wanted) {
    std::array<std::uint32_t, kMostReadsTogether> moved;
    for (std::size_t i = 0; i < wanted.size(); ++i)
      moved[i] = static_cast<std::uint32_t>(first + wanted[i]);
    rows.fetch(std::span(moved).first(wanted.size()));
  };
  return some;
}

}  // namespace deltaemg::jobs
