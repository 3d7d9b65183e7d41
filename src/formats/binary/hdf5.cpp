// ANN-Benchmarks' HDF5: which dataset and metric a file means. A codec reads the bytes.
#include <algorithm>

#include "formats/readers.hpp"

namespace deltaemg::formats {
namespace {

std::string choose_dataset(const Input& input, const std::vector<std::string>& names) {
  const std::string wanted = input.options().dataset.value_or(usual_dataset(input, names));
  const bool in_group = wanted.find('/') != std::string::npos;
  if (in_group || std::find(names.begin(), names.end(), wanted) != names.end()) return wanted;
  if (!input.options().dataset && names.size() == 1 && !is_one_of(names[0], "train test"))
    return names[0];
  input.fail({"there is no dataset ", excerpt(wanted), "; choose one with ",
              input.option("dataset"), " (it holds ",
              names.empty() ? "none at its root" : listed(names), ")"});
}

std::optional<Metric> metric_named(const std::string& distance) {
  if (is_one_of(distance, "euclidean l2")) return Metric::l2;
  if (is_one_of(distance, "angular cosine normalized")) return Metric::cosine;
  if (is_one_of(distance, "ip dot")) return Metric::ip;
  return std::nullopt;
}

/// What was never written reads as a fill value, so a small file can declare any size.
void check_stored(const Input& input, const std::string& name, const Hdf5Dataset& dataset,
                  std::uint64_t rows) {
  constexpr std::uint64_t kUnwrittenValues = std::uint64_t{1} << 22;
  input.check_shape(rows, dataset.dim);
  if (!dataset.stored_values || rows == 0) return;
  if (*dataset.stored_values == 0) input.fail({"dataset ", excerpt(name), " was never written"});
  if (rows * dataset.dim / 2 > std::max(*dataset.stored_values, kUnwrittenValues)) {
    input.fail({"dataset ", excerpt(name), " declares ", dataset.rows, " rows of ", dataset.dim,
                ", far more than the file holds; to read those that were written, pass ",
                input.option("max_rows")});
  }
}

}  // namespace

VectorFile read_hdf5(Input& input) {
  const auto& open = input.options().codecs.open_hdf5;
  if (!open) input.fail({"this build cannot read HDF5"});
  const SeekableFile bytes(input);
  const Hdf5File file = open(bytes.path());
  const std::string name = choose_dataset(input, file.datasets);
  const std::string distance = lower(file.distance);
  const std::optional<Metric> metric = metric_named(distance);
  if (!metric && !distance.empty())
    input.note({"the file's distance, ", excerpt(distance), ", is none of l2, cosine and ip"});
  const Hdf5Dataset dataset = file.open(name);
  const std::size_t rows = std::min<std::uint64_t>(dataset.rows, input.max_rows());
  check_stored(input, name, dataset, rows);
  const std::size_t step = input.batch_rows(dataset.read(0, 0).row_bytes());
  for (std::size_t done = 0;; done += step) {
    VectorFile batch{.values = dataset.read(done, std::min(step, rows - done)),
                     .metric = metric,
                     .unknown_metric = metric ? "" : printable(distance)};
    if (rows - done <= step) return batch;
    input.hand_over(std::move(batch));
    input.set_fraction(static_cast<double>(done + step) / static_cast<double>(rows));
    input.tick();
  }
}

}  // namespace deltaemg::formats
