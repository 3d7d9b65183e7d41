#include "base/rounding.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <vector>

#include "deltaemg/error.hpp"

namespace deltaemg {
namespace {

double double_at(const VectorsView& vectors, std::size_t row, std::size_t column) {
  double value = 0;
  std::memcpy(&value,
              static_cast<const char*>(vectors.data) +
                  static_cast<std::ptrdiff_t>(row) * vectors.row_stride +
                  static_cast<std::ptrdiff_t>(column) * vectors.column_stride,
              sizeof value);
  return value;
}

/// 0 for a value that float32 cannot hold, which is refused elsewhere.
double lost_in_rounding(double value) {
  return std::abs(value) <= std::numeric_limits<float>::max() ? value - static_cast<float>(value)
                                                              : 0;
}

struct RoundingProbe {
  std::size_t row = 0;
  double error = 0;  ///< The square of how far rounding moves it.
  std::size_t disturbed = 0;
};

bool disturbs(const VectorsView& vectors, const RoundingProbe& probe, std::size_t row,
              double share) {
  // Nearly every row is out of this reach after one coordinate.
  const double reach = 4 * probe.error / (share * share);
  double square = 0;
  double change = 0;
  for (std::size_t column = 0; column < vectors.dim; ++column) {
    const double own = double_at(vectors, probe.row, column);
    const double other = double_at(vectors, row, column);
    square += (other - own) * (other - own);
    if (!(square < reach)) return false;
    const double moved = lost_in_rounding(other) - lost_in_rounding(own);
    change += moved * moved;
  }
  // A copy may differ in float64's last digits, and the order of copies does not matter.
  return square > 1e-12 * probe.error && change > share * share * square;
}

}  // namespace

bool rounding_reorders(const VectorsView& vectors, double share) {
  if (vectors.element != Element::float64 || vectors.rows < 3) return false;
  std::vector<RoundingProbe> probes(std::min<std::size_t>(vectors.rows, 16));
  for (std::size_t i = 0; i < probes.size(); ++i) {
    probes[i].row = (2 * i + 1) * vectors.rows / (2 * probes.size());
    for (std::size_t column = 0; column < vectors.dim; ++column) {
      const double lost = lost_in_rounding(double_at(vectors, probes[i].row, column));
      probes[i].error += lost * lost;
    }
  }
  const std::size_t nearest = std::clamp<std::size_t>(vectors.rows / 2, 2, 10);
  std::size_t harmed = 0;
  for (std::size_t row = 0; row < vectors.rows; ++row) {
    for (RoundingProbe& probe : probes) {
      if (probe.disturbed == nearest || !disturbs(vectors, probe, row, share)) continue;
      if (++probe.disturbed == nearest && 4 * ++harmed >= probes.size()) return true;
    }
  }
  return false;
}

void check_rounding(const VectorsView& vectors) {
  if (!rounding_reorders(vectors)) return;
  throw InvalidArgument(
      "the vectors lie so close together, for their size, that rounding them to float32 would "
      "change their neighbours, as with Unix times; subtract their mean from the vectors and the "
      "queries, or convert them to float32 yourself");
}

}  // namespace deltaemg
