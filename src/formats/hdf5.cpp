// ANN-Benchmarks' HDF5: which dataset and metric a file means. A codec reads the bytes.
#include <algorithm>
#include <utility>

#include "formats/datasets.hpp"
#include "formats/readers.hpp"
#include "formats/seekable_file.hpp"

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

/// A batch without rows, with what the attribute `distance` says.
VectorFile batch_for(const std::string& distance) {
  VectorFile batch;
  if (is_one_of(distance, "euclidean l2")) {
    batch.metric = Metric::l2;
  } else if (is_one_of(distance, "angular cosine normalized")) {
    batch.metric = Metric::cosine;
  } else if (is_one_of(distance, "ip dot")) {
    batch.metric = Metric::ip;
  } else {
    batch.unknown_metric = printable(distance);
  }
  return batch;
}

/// What was never written reads as a fill value, so a small file can declare any size.
void check_stored(const Input& input, const std::string& name, const Hdf5Dataset& dataset,
                  std::uint64_t rows) {
  constexpr std::uint64_t kUnwrittenValues = std::uint64_t{1} << 22;
  if (rows > kMaxVectors || dataset.dim > kMaxDim) {
    input.fail({"dataset ", excerpt(name), " is ", rows, " by ", dataset.dim,
                ", past the limit of ", kMaxVectors, " by ", kMaxDim});
  }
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
  const Hdf5File file = naming_file(input, [&] { return open(bytes.path()); });
  const std::string name = choose_dataset(input, file.datasets);
  const std::string distance = lower(file.distance);

  VectorFile batch = batch_for(distance);
  if (!batch.unknown_metric.empty()) {
    batch.notes.push_back(
        concat({"the file's distance, ", excerpt(distance), ", is none of l2, cosine and ip"}));
  }
  const Hdf5Dataset dataset = naming_file(input, [&] { return file.open(name); });
  const std::size_t rows = std::min<std::uint64_t>(dataset.rows, input.max_rows());
  check_stored(input, name, dataset, rows);
  const std::size_t step =
      input.batch_rows(naming_file(input, [&] { return dataset.read(0, 0); }).row_bytes());
  for (std::size_t done = 0;;) {
    const std::size_t count = std::min(step, rows - done);
    batch.values = naming_file(input, [&] { return dataset.read(done, count); });
    done += count;
    if (done == rows) return batch;
    input.hand_over(std::exchange(batch, batch_for(distance)));
    input.set_fraction(static_cast<double>(done) / static_cast<double>(rows));
    input.tick();
  }
}

}  // namespace deltaemg::formats
