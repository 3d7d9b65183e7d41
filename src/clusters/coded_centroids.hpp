// Squared distances from many stored points to every centroid, by integer products.
#pragma once

#include <optional>
#include <span>

#include "clusters/centroids.hpp"
#include "codes/panels.hpp"
#include "codes/rotation.hpp"

namespace deltaemg {

/// With √n centroids, this is the part of a build that grows fastest with n. SQ6 codes halve it,
/// but their error is a share of a point's length. So a point that lies much nearer to a centroid
/// than to the centre is compared again, by SQ16 codes.
class CodedCentroids {
 public:
  /// For those nodes. A few of them show whether SQ6 codes would pay.
  CodedCentroids(const Centroids& centroids, const VectorStore& vectors, const ClusterSpace& space,
                 std::span<const Node> nodes, const Job& job);

  /// A row of squares for each padded point. Returns how many points needed SQ16 codes.
  std::size_t distances(std::span<const float> points, float* out) const;

 private:
  /// Adds the point's code, in the grain of the rows.
  void add(Grain grain, const float* point, CodeRows& rows) const;
  [[nodiscard]] std::size_t dim_of(Grain grain) const {
    return grain == Grain::sq6 ? rotation_->dim() : centroids_.dim();
  }
  [[nodiscard]] CodePanels code(Grain grain, const Job& job) const;

  const Centroids& centroids_;
  CodePanels fine_;
  std::optional<Rotation> rotation_;  ///< Only where the coarse codes serve.
  CodePanels coarse_;
};

}  // namespace deltaemg
