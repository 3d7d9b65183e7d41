#include "vectors/principal_axes.hpp"

#include <cmath>
#include <numeric>
#include <vector>

#include "base/random.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kIterations = 4;

void multiply(const float* a, const float* b, std::size_t rows, std::size_t inner,
              std::size_t columns, float* out, const Job& job) {
  job.for_ranges(rows, 32, [&](std::size_t begin, std::size_t end) {
    kernels().multiply(a + begin * inner, b, end - begin, inner, columns, out + begin * columns);
  });
}

/// Gram-Schmidt, twice over, with sums in double precision. A column that is all but spanned by
/// those before it becomes zero.
void orthonormalize(Buffer<float>& matrix, std::size_t dim, std::size_t columns) {
  std::vector<float> axes(columns * dim);
  std::vector<double> rest(dim);
  for (std::size_t column = 0; column + 1 < columns; ++column) {
    float* axis = &axes[column * dim];
    for (std::size_t i = 0; i < dim; ++i) axis[i] = matrix[i * columns + column];
    for (const double least_kept : {1e-5, 0.9}) {
      const double before = std::sqrt(kernels().dot(axis, axis, dim));
      rest.assign(axis, axis + dim);
      for (const float* earlier = axes.data(); earlier != axis; earlier += dim) {
        const double along = kernels().dot(axis, earlier, dim);
        for (std::size_t i = 0; i < dim; ++i) rest[i] -= along * earlier[i];
      }
      const double after =
          std::sqrt(std::inner_product(rest.begin(), rest.end(), rest.begin(), 0.0));
      for (std::size_t i = 0; i < dim; ++i) {
        axis[i] = after > least_kept * before ? static_cast<float>(rest[i] / after) : 0;
      }
    }
  }
  for (std::size_t i = 0; i < dim; ++i) {
    for (std::size_t column = 0; column < columns; ++column) {
      matrix[i * columns + column] = axes[column * dim + i];
    }
  }
}

}  // namespace

Buffer<float> principal_axes(const float* points, std::size_t rows, std::size_t dim,
                             std::size_t columns, std::uint64_t seed, const Job& job) {
  // Every point counts alike, whatever its length, so that outliers do not take the axes.
  Buffer<float> transposed(dim * rows);
  for (std::size_t row = 0; row < rows; ++row) {
    const float* point = points + row * dim;
    const double squared = kernels().dot(point, point, dim);
    for (std::size_t i = 0; i < dim && squared > 0x1p-100; ++i) {
      transposed[i * rows + row] = static_cast<float>(point[i] / squared);
    }
  }
  Random random(seed, Stream::projection);
  Buffer<float> axes(dim * columns);
  for (float& value : axes.span()) value = (random.next() & 1) != 0 ? 1 : -1;
  Buffer<float> coordinates(rows * columns);
  for (std::size_t round = 0; round < kIterations; ++round) {
    multiply(points, axes.data(), rows, dim, columns, coordinates.data(), job);
    multiply(transposed.data(), coordinates.data(), dim, rows, columns, axes.data(), job);
    orthonormalize(axes, dim, columns);
  }
  return axes;
}

}  // namespace deltaemg
