// Test data, and brute force in double precision. It shares no code with the library.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <map>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "base/limits.hpp"
#include "deltaemg/index.hpp"

namespace deltaemg::test {

inline constexpr Kind kKinds[] = {Kind::quantized, Kind::graph, Kind::compact};
inline constexpr Metric kMetrics[] = {Metric::l2, Metric::cosine, Metric::ip};

/// A light build, for tests that are not about how good the graph is.
inline BuildOptions quick(Kind kind) { return {.kind = kind, .t = 12, .candidates = 24}; }

/// While it lives, an index of a few thousand rows takes the default build and has clusters.
class SmallIsLarge {
 public:
  SmallIsLarge() : before_(std::exchange(row_thresholds, {1500, 1500, 100, 1500})) {}
  SmallIsLarge(const SmallIsLarge&) = delete;
  SmallIsLarge& operator=(const SmallIsLarge&) = delete;
  ~SmallIsLarge() { row_thresholds = before_; }

 private:
  RowThresholds before_;
};

struct Matrix {
  std::size_t dim = 0;
  std::vector<float> values{};

  [[nodiscard]] std::size_t rows() const { return values.size() / dim; }
  [[nodiscard]] std::span<const float> row(std::size_t i) const { return {&values[i * dim], dim}; }
  [[nodiscard]] std::span<float> row(std::size_t i) { return {&values[i * dim], dim}; }
  [[nodiscard]] VectorsView view() const { return {values.data(), rows(), dim}; }
  [[nodiscard]] Matrix slice(std::size_t first, std::size_t count) const;
  void append(std::span<const float> more) {
    values.insert(values.end(), more.begin(), more.end());
  }
  /// Each value becomes value · scale + offset.
  [[nodiscard]] Matrix mapped(double scale, double offset = 0) const;
  [[nodiscard]] Matrix rounded() const;
};

Matrix gaussian(std::size_t rows, std::size_t dim, std::uint64_t seed);
/// Gaussian in a few directions, as real data tends to be. The directions depend on `dim` alone.
Matrix low_rank(std::size_t rows, std::size_t dim, std::size_t rank, std::uint64_t seed);
/// Rows that scatter by `width` in each coordinate, around each of the centres in turn.
Matrix around(const Matrix& centres, double width, std::size_t rows, std::uint64_t seed);
std::vector<Id> id_range(Id first, std::size_t count, Id step = 1);

double distance(std::span<const float> a, std::span<const float> b, Metric metric);

/// A plain model of an index.
struct Model {
  Model(const Matrix& rows, Metric chosen);
  void add(const Matrix& rows, std::span<const Id> ids);
  /// Only those ids.
  [[nodiscard]] Model keeping(std::span<const Id> ids) const;
  /// The k nearest, as (distance, id).
  [[nodiscard]] std::vector<std::pair<double, Id>> nearest(std::span<const float> query,
                                                           std::size_t k) const;

  Metric metric;
  std::map<Id, std::vector<float>> vectors;
};

struct Grade {
  double recall = 0;           ///< Ties count as hits.
  std::vector<double> errors;  ///< For each query, the largest relative error over its ranks.
  /// The first fault in the rows' form: an unknown or repeated id, a wrong distance, order or
  /// padding.
  std::string fault;

  [[nodiscard]] double share_within(double error) const;
};

Grade grade(const Model& model, const Matrix& queries, const Result& result);

/// The first broken invariant of the index's graph, or nothing.
std::string graph_fault(const Index& index);

/// A new folder, which is removed with this.
struct Folder {
  Folder();
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  ~Folder();
  [[nodiscard]] std::size_t file_count() const;

  std::filesystem::path path;
};

std::string read_bytes(const std::filesystem::path& path);
void write_bytes(const std::filesystem::path& path, const std::string& bytes);
/// Makes the next reads go to the disk, where the system can do that.
void drop_from_cache(const std::filesystem::path& path);

/// The message of the error that the call throws, or "no error".
template <class Error, class Call>
std::string error_of(Call call) {
  try {
    call();
  } catch (const Error& error) {
    return error.what();
  }
  return "no error";
}

/// The rows must outlive it.
inline Batches in_batches(const Matrix& rows) {
  return [&rows](const auto& take) {
    for (std::size_t first = 0; first < rows.rows(); first += 700)
      take(rows.view().slice(first, std::min<std::size_t>(700, rows.rows() - first)), {});
  };
}

}  // namespace deltaemg::test
