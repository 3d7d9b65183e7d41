// One pass over incoming vectors: it refuses bad ones, and finds what storing them takes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string_view>

#include "base/job.hpp"
#include "deltaemg/options.hpp"
#include "deltaemg/vectors.hpp"

namespace deltaemg {

/// Vectors from anywhere: a caller's array, an index, or both.
struct RowSource {
  std::size_t rows;
  std::size_t dim;
  std::function<void(std::size_t row, float* out)> read;
  /// Where the rows lie in a file: reads a few together, which this thread is about to ask for.
  std::function<void(std::span<const std::uint32_t> rows)> fetch{};
  /// Where they are floats in memory: the row itself.
  std::function<const float*(std::size_t row)> address{};

  static RowSource of(const VectorsView& view);
  /// Those of its rows, in that order. The list must outlive the result.
  [[nodiscard]] RowSource select(std::span<const std::uint32_t> chosen) const;
  /// Calls `take(row)` once each row from `begin` to `end` has been read into `values`.
  void read_each(std::size_t begin, std::size_t end, float* values,
                 const std::function<void(std::size_t row)>& take) const;
};

struct Survey {
  bool fits_uint8 = true;
  bool fits_int8 = true;
  bool fits_float16 = true;
  bool fits_bfloat16 = true;
  double max_norm = 0;

  [[nodiscard]] bool fits(Element element) const;
  /// The narrowest type that loses nothing.
  [[nodiscard]] Element storage() const;
  void merge(const Survey& other);
};

/// Returns the vector's norm. Throws InvalidArgument, naming `what` ("vector" or "query") and the
/// row, if a value is not finite, or if it is a zero vector under cosine.
double checked_norm(const float* values, std::size_t dim, Metric metric, std::string_view what,
                    std::size_t row);

/// Checks every row as `checked_norm` does. Messages count the rows from `first_row`.
Survey survey(const RowSource& source, Metric metric, std::string_view what, const Job& job,
              std::size_t first_row = 0);

}  // namespace deltaemg
