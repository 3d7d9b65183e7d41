// The Euclidean space in which the graph lives, whatever the metric.
//
// A vector x becomes the point (factor · x, extra), which is then centred and scaled:
//   l2      factor 1
//   cosine  factor 1 / ‖x‖
//   ip      a stored x: factor 1, extra √(radius² − ‖x‖²); a query: factor radius / ‖x‖, extra 0
// The distance from a query to a point then grows with the metric's distance.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "base/memory.hpp"
#include "deltaemg/options.hpp"
#include "deltaemg/vectors.hpp"
#include "kernels/kernels.hpp"
#include "vectors/metric.hpp"
#include "vectors/survey.hpp"

namespace deltaemg {

struct Placement {
  double factor = 1;
  double extra = 0;
};

struct Space {
  Metric metric = Metric::l2;
  std::size_t dim = 0;
  Element storage = Element::uint8;
  /// A power of two, which keeps squared distances inside float's range at any scale of the data.
  double scale = 1;
  /// Under ip, above every stored norm.
  double radius = 0;
  /// Of `padded_dim` values. Codes are finer near it.
  std::vector<float> centre;
  /// Whether SQ8 codes are of the rotated points. A code's step follows its largest coordinate, so
  /// that makes them finer where a few coordinates stand out, as in a language model's states.
  bool rotates_sq8 = false;

  /// For vectors with that survey, of which `source` is all or a part.
  static Space fit(Metric metric, const Survey& survey, const RowSource& source);

  [[nodiscard]] bool by_angle() const { return traits_of(metric).by_angle; }
  [[nodiscard]] bool by_product() const { return traits_of(metric).by_product; }

  /// Whether vectors with that survey can be stored in this space.
  [[nodiscard]] bool holds(const Survey& survey) const;
  /// Whether squared distances from a vector of that norm stay inside float's range.
  [[nodiscard]] bool in_range(double norm) const;

  [[nodiscard]] std::size_t padded_dim() const {
    return round_up(dim + (metric == Metric::ip ? 1 : 0), kPadding);
  }
  /// The length of a rotated point: at least 64, since shorter codes estimate poorly.
  [[nodiscard]] std::size_t rotated_dim() const { return std::max<std::size_t>(padded_dim(), 64); }
  /// Bytes under l2 are their own SQ8 code, so no second copy is kept.
  [[nodiscard]] bool lossless() const { return metric == Metric::l2 && size_of(storage) == 1; }
  /// Not under ip, where Sq8Codes::prefer_product gains from the coordinates as they are.
  [[nodiscard]] bool may_rotate_sq8() const {
    return metric != Metric::ip && !lossless() && padded_dim() == rotated_dim();
  }
  /// Bytes are stored signed, with this taken off.
  [[nodiscard]] std::int32_t byte_offset() const { return storage == Element::uint8 ? 128 : 0; }

  [[nodiscard]] Placement place_stored(const float* values) const;
  [[nodiscard]] Placement place_query(double norm) const;
  /// Writes the centred and scaled point as `padded_dim` floats.
  void embed(const float* values, const Placement& placement, float* out) const;

  /// The distance in this space at which a query of that norm has the metric's `distance`.
  [[nodiscard]] double from_metric(double distance, double query_norm) const;
};

}  // namespace deltaemg
