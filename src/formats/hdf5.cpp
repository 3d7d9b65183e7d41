// ANN-Benchmarks' HDF5: which dataset and metric a file means. A codec reads the bytes.
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "base/file.hpp"
#include "formats/readers.hpp"

namespace deltaemg::formats {
namespace {

/// HDF5 cannot be streamed, so a pipe or a gzip file is copied to a temporary file.
class SpooledFile {
 public:
  SpooledFile() : path_((std::filesystem::temp_directory_path() / "deltaemg-XXXXXX").string()) {
    file_.number = ::mkstemp(path_.data());
    if (file_.number < 0) throw_errno("create", path_);
  }
  SpooledFile(const SpooledFile&) = delete;
  SpooledFile& operator=(const SpooledFile&) = delete;
  ~SpooledFile() { ::unlink(path_.c_str()); }

  const std::string& fill(Input& input) {
    for (std::string_view bytes; !(bytes = input.peek(std::size_t{1} << 20)).empty();) {
      const ssize_t written = ::write(file_.number, bytes.data(), bytes.size());
      if (written < 0 && errno != EINTR) throw_errno("write", path_);
      if (written > 0) input.skip(static_cast<std::size_t>(written));
    }
    return path_;
  }

 private:
  std::string path_;
  Descriptor file_;
};

std::string choose_dataset(const Input& input, const std::vector<std::string>& names) {
  const ReadOptions& options = input.options();
  std::string wanted = options.queries ? "test" : "train";
  if (input.purpose() != Purpose::vectors) {
    wanted = input.purpose() == Purpose::ids ? "ids" : "neighbors";
  }
  if (options.dataset) wanted = *options.dataset;
  const bool in_group = wanted.find('/') != std::string::npos;
  if (in_group || std::find(names.begin(), names.end(), wanted) != names.end()) return wanted;
  if (!options.dataset && names.size() == 1 && !is_one_of(names[0], "train test")) return names[0];

  std::string held;
  for (const std::string& name : names) held += (held.empty() ? "" : ", ") + excerpt(name);
  input.fail({"there is no dataset ", excerpt(wanted), "; choose one with ",
              input.option("dataset"), " (it holds ", held.empty() ? "none at its root" : held,
              ")"});
}

/// Puts the file's name before a codec's complaint.
template <class Call>
auto naming_file(const Input& input, Call call) {
  try {
    return call();
  } catch (const FormatError& error) {
    input.fail({error.what()});
  }
}

}  // namespace

VectorFile read_hdf5(Input& input) {
  const auto& open = input.options().codecs.open_hdf5;
  if (!open) input.fail({"this build cannot read HDF5"});
  std::optional<SpooledFile> copy;
  const std::filesystem::path path =
      input.remaining() ? input.path() : std::filesystem::path(copy.emplace().fill(input));
  const Hdf5File file = naming_file(input, [&] { return open(path); });
  const std::string dataset = choose_dataset(input, file.datasets);

  VectorFile result;
  result.values = naming_file(input, [&] { return file.read(dataset, input.max_rows()); });
  input.check_shape(result.values.rows(), result.values.dim());
  const std::string distance = lower(file.distance);
  if (is_one_of(distance, "euclidean l2")) {
    result.metric = Metric::l2;
  } else if (is_one_of(distance, "angular cosine normalized")) {
    result.metric = Metric::cosine;
  } else if (is_one_of(distance, "ip dot")) {
    result.metric = Metric::ip;
  } else if (!distance.empty()) {
    result.notes.push_back(
        concat({"the file's distance, ", excerpt(distance), ", is none of l2, cosine and ip"}));
  }
  return result;
}

}  // namespace deltaemg::formats
