#include "codes/sq8.hpp"

#include <array>
#include <cassert>
#include <utility>
#include <vector>

namespace deltaemg {
namespace {

/// From this width on, rounding errors add nearly the same to every squared distance: at most 6% at
/// this trust. Pruning can bear that, and on data with outlying coordinates it then reads few
/// vectors.
constexpr std::size_t kWide = 256;
constexpr float kRoughTrust = 3;

/// The product with any code must fit 32 bits.
float largest_query_code(std::size_t padded_dim) {
  return static_cast<float>(std::min<std::size_t>(32'000, (1 << 24) / padded_dim - 1));
}

}  // namespace

Sq8Codes::Sq8Codes(const Space& space, ChunkedArray rows)
    : kernels_(&kernels()),
      rows_(std::move(rows)),
      table_(rows_.table()),
      dim_(space.dim),
      padded_dim_(space.padded_dim()),
      lossless_(space.lossless()),
      rotated_(space.rotates_sq8),
      byte_offset_(space.byte_offset()),
      // A rounding error points in a random direction, so it moves a distance by about 1/√dim of
      // its length. This keeps that under a percent.
      trust_(std::max(8.0F, 128 / std::sqrt(static_cast<float>(dim_)))),
      aligned_share_(4 / std::sqrt(static_cast<float>(dim_))) {
  assert(rows_.stride() >= row_bytes(space));
}

std::size_t Sq8Codes::row_bytes(const Space& space) {
  return space.padded_dim() + (space.lossless() ? 0 : sizeof(Sq8Scale));
}

Sq8Codes::Rounded Sq8Codes::round(const float* point, float largest_code,
                                  std::int16_t* codes) const {
  const float step = std::max(kernels_->max_abs(point, padded_dim_), kTiny) / largest_code;
  const Rounding rounding = kernels_->round(point, 1 / step, padded_dim_, codes);
  // The margins cover the float arithmetic that made the point and summed the error.
  const double error = step * (std::sqrt(rounding.squared_error) * 1.002 +
                               std::sqrt(rounding.squared_codes) * (rotated_ ? 1e-5 : 1e-6));
  return {step, rounding.squared_codes, static_cast<float>(error) + kTiny};
}

void Sq8Codes::encode(Node node, PreparedQuery& vector) {
  assert(!lossless_);
  const std::int16_t* codes = vector.codes.data();
  const Rounded rounded = round(point_of(vector), 127, vector.codes.data());
  thread_local std::vector<std::byte> row;
  row.resize(padded_dim_ + sizeof(Sq8Scale));
  std::byte* out = std::transform(codes, codes + padded_dim_, row.data(),
                                  [](std::int16_t code) { return static_cast<std::byte>(code); });
  const Sq8Scale scale{static_cast<float>(rounded.step), rounded.error,
                       static_cast<std::int32_t>(rounded.squared_codes)};
  std::memcpy(out, &scale, sizeof scale);
  rows_.write(node, row);
}

void Sq8Codes::decode(Node node, float* out) const {
  const float step = scale_of(node).step;
  std::transform(code(node), code(node) + padded_dim_, out,
                 [step](std::int8_t value) { return step * static_cast<float>(value); });
}

Sq8Errors Sq8Codes::distances_in_file(const PreparedQuery& query, std::span<const Node> nodes,
                                      float* out) const {
  static const std::vector<Node> kPositions = first_nodes(ChunkedArray::kRowsAtOnce);
  std::array<const std::byte*, ChunkedArray::kRowsAtOnce> fetched;
  Sq8Errors all;
  rows_.in_groups(nodes, [&](std::size_t first, std::span<const Node> some) {
    std::ranges::transform(some, fetched.begin(), [&](Node node) { return rows_.row(node); });
    // To the kernel, each row is a chunk of its own.
    const Sq8Errors errors = kernels_->sq8_distances(query.sq8, {fetched.data(), 0, 0, 0},
                                                     kPositions.data(), some.size(), out + first);
    all = {std::max(all.largest, errors.largest), all.any_coarse || errors.any_coarse};
  });
  return all;
}

bool Sq8Codes::is_code_of(Node node, PreparedQuery& vector) const {
  if (lossless_) {
    return std::all_of(code(node) + dim_, code(node) + padded_dim_,
                       [](std::int8_t padding) { return padding == 0; });
  }
  const Sq8Scale scale = scale_of(node);
  kernels_->widen_bytes(code(node), 0, padded_dim_, vector.scratch.data());
  const double error = std::sqrt(kernels_->squared_distance(
      point_of(vector), 1, vector.scratch.data(), scale.step, padded_dim_));
  return error <= scale.error && scale.error < 0x1p55F && std::abs(scale.step) < 0x1p55F &&
         scale.squared_codes == kernels_->widen_sq8(code(node), padded_dim_, vector.codes.data());
}

void Sq8Codes::describe(const Rounded& rounded, PreparedQuery& query) const {
  query.sq8 = {.codes = query.codes.data(),
               .dim = padded_dim_,
               .step = rounded.step,
               .squared_norm = rounded.step * rounded.step * rounded.squared_codes,
               .error = rounded.error,
               .trust = trust_,
               .lossless = lossless_};
}

void Sq8Codes::prepare(PreparedQuery& query) const {
  const float* point = point_of(query);
  std::int16_t* codes = query.codes.data();
  if (lossless_) {
    const std::int32_t squares =
        kernels_->narrow_exactly(query.given.data(), byte_offset_, dim_, codes);
    std::fill(codes + dim_, codes + padded_dim_, std::int16_t{0});
    if (squares >= 0) return describe({1, static_cast<double>(squares), 0}, query);

    // Lossless codes are centred on the middle of the byte range.
    std::fill_n(query.scratch.data(), padded_dim_, 0.0F);
    for (std::size_t i = 0; i < dim_; ++i) {
      query.scratch[i] = query.given[i] - static_cast<float>(byte_offset_);
    }
    point = query.scratch.data();
  }
  describe(round(point, largest_query_code(padded_dim_), codes), query);
}

void Sq8Codes::prefer_product(const Space& space, PreparedQuery& query) const {
  // Before it is centred, the query q has the radius R as its length, as every stored point has.
  // So d² = 2R² − 2⟨q, centre⟩ − 2⟨q, x⟩ for a centred point x.
  const double radius = space.radius * space.scale;
  const double factor = query.placement.factor * space.scale;
  const float* given = query.given.data();
  double sizes = 0;
  for (std::size_t i = 0; i < dim_; ++i) sizes += std::abs(given[i] * factor);
  // Unless this halves the bound, it is not worth the precision that near points lose.
  if (!(sizes > 0 && sizes < 0.3 * std::sqrt(static_cast<double>(dim_)) * radius)) return;

  float* uncentred = query.scratch.data();
  for (std::size_t i = 0; i < dim_; ++i) uncentred[i] = static_cast<float>(given[i] * factor);
  std::fill(uncentred + dim_, uncentred + padded_dim_, 0.0F);
  const Rounded rounded = round(uncentred, largest_query_code(padded_dim_), query.codes.data());
  query.sq8.step = rounded.step;
  query.sq8.by_product = true;
  query.sq8.base = 2 * (radius * radius -
                        factor * space.scale * kernels_->dot(given, space.centre.data(), dim_));
  // With e the two rounding errors, d² errs by at most 2R(e_x + 2.1 e_q). As (a + b)² ≥ 4ab, this
  // keeps that below a usable d² over `trust_`.
  query.sq8.error = static_cast<float>(radius / (2 * trust_) + 2.1 * rounded.error);
  // A coordinate's error is even over one step, so four deviations of 2⟨q, e_x⟩ are 8R/√12 steps.
  query.product_errors = {.most = static_cast<float>(1.001 * sizes),
                          .likely = static_cast<float>(std::min(1.001 * sizes, 2.31 * radius)),
                          .per_code_length = 2.002F * rounded.error};
}

void Sq8Codes::prepare_in_bytes(const float* point, PreparedQuery& query) const {
  describe(round(point, 127, query.codes.data()), query);
  query.sq8.trust = 0;
}

void Sq8Codes::prepare_from(Node node, PreparedQuery& query) const {
  const Sq8Scale scale = scale_of(node);
  const std::int32_t squares = kernels_->widen_sq8(code(node), padded_dim_, query.codes.data());
  describe({scale.step, static_cast<double>(squares), scale.error}, query);
  if (dim_ >= kWide) query.sq8.trust = kRoughTrust;
}

}  // namespace deltaemg
