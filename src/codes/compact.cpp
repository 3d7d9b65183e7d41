#include "codes/compact.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cassert>
#include <cmath>
#include <cstring>
#include <numeric>
#include <utility>
#include <vector>

namespace deltaemg {
namespace {

/// Rotated coordinates are nearly normal. For each number of bits, these are the step of the best
/// even grid for a standard normal value, and its mean squared error (Max, 1960).
constexpr std::array kGridSteps{1.596F,  0.9957F, 0.586F,  0.3352F,
                                0.1881F, 0.1041F, 0.0569F, 0.0308F};
constexpr std::array kGridErrors{0.3634,  0.1188,  0.03744,  0.01154,
                                 0.00349, 0.00104, 0.000304, 0.0000877};

/// A distance is usable if its standard deviation is at most this share of it,
constexpr float kMostDeviation = 0.04F;
/// and it is so many times as long as the query's rounding error, which then adds at most 3%.
constexpr float kQueryTrust = 4;
/// Of the distance to an anchor, until a code needs it. A walk meets few of them.
constexpr float kUnknown = -1;
constexpr float kUnderflow = 0x1p-60F;

/// Calls `visit(width, shift)` for each field of a code, in order.
template <class Visit>
void for_each_field(std::size_t bits, Visit visit) {
  while (bits > 0) {
    const std::size_t width = std::min<std::size_t>(std::bit_floor(bits), 4);
    visit(width, bits -= width);
  }
}

/// Calls `visit(coordinate, byte, position in the byte, mask, shift)` for each part of each level.
template <class Visit>
void for_each_part(std::size_t dim, std::size_t bits, Visit visit) {
  std::size_t start = 0;
  for_each_field(bits, [&](std::size_t width, std::size_t shift) {
    const std::size_t bytes = dim * width / 8;
    for (std::size_t run = 0; run < 8 / width; ++run) {
      for (std::size_t i = 0; i < bytes; ++i)
        visit(run * bytes + i, start + i, run * width, (1U << width) - 1, shift);
    }
    start += bytes;
  });
}

struct CodingScratch {
  static CodingScratch& of_size(std::size_t dim) {
    thread_local CodingScratch scratch;
    for (std::vector<float>* values : {&scratch.anchor, &scratch.residual, &scratch.grid})
      values->resize(dim);
    scratch.levels.assign(dim, 0);
    return scratch;
  }

  std::vector<float> anchor;
  std::vector<float> residual;
  std::vector<float> grid;
  std::vector<std::uint8_t> levels;
  std::vector<std::uint8_t> row;
};

}  // namespace

Space Codebook::anchor_space(const Space& space) {
  return {.dim = space.rotated_dim(), .storage = Element::float32, .centre = {}};
}

double Codebook::relative_error(std::size_t bits) {
  return std::sqrt(kGridErrors[bits - 1] / (1 - kGridErrors[bits - 1]));
}

CompactCodes::CompactCodes(const Space& space, const Codebook& book, ChunkedArray rows)
    : kernels_(&kernels()),
      anchors_(Codebook::anchor_space(space), book.anchors.field(0)),
      rows_(std::move(rows)),
      dim_(space.rotated_dim()),
      bits_(book.bits),
      deviation_(1 / std::sqrt(static_cast<float>(dim_))),
      trust_(std::max(0.5F, deviation_ / kMostDeviation)) {
  assert(bits_ >= 1 && bits_ <= Codebook::kMostBits && book.anchors.capacity() > 0);
  assert(rows_.stride() >= dim_ * bits_ / 8 + kPackedRun);
}

std::size_t CompactCodes::row_bytes(const Space& space, std::size_t bits) {
  return space.rotated_dim() * bits / 8 + sizeof(Factors);
}

CompactCodes::Factors CompactCodes::factors_of(const std::byte* row) const {
  Factors factors{};
  std::memcpy(&factors, row + dim_ * bits_ / 8, sizeof factors);
  // Only a damaged mapped file names an anchor that is not there.
  factors.anchor = factors.anchor < anchors_.rows().capacity() ? factors.anchor : 0;
  return factors;
}

void CompactCodes::prepare(PreparedQuery& query) const {
  anchors_.prepare_in_bytes(query.rotated.data(), query);
  query.sq8.error += 1e-5F * std::sqrt(query.squared_length);  // The rotation's rounding.
  query.to_anchors.reserve(Codebook::kMostAnchors);
  std::fill_n(query.to_anchors.data(), Codebook::kMostAnchors, kUnknown);

  const std::int16_t* codes = query.codes.data();
  query.sum_of_codes = std::accumulate(codes, codes + dim_, 0);
  query.runs.reserve(3 * (dim_ + 8 * kPackedRun));
  std::int8_t* out = query.runs.data();
  for_each_field(bits_, [&](std::size_t width, std::size_t /*shift*/) {
    const std::size_t bytes = dim_ * width / 8;
    for (const std::int16_t* run = codes; run < codes + dim_; run += bytes) {
      out = std::transform(run, run + bytes, out,
                           [](std::int16_t code) { return static_cast<std::int8_t>(code); });
      out = std::fill_n(out, round_up(bytes, kPackedRun) - bytes, std::int8_t{0});
    }
  });
}

float CompactCodes::to_anchor(PreparedQuery& query, Node anchor) const {
  float& square = query.to_anchors[anchor];
  if (square == kUnknown && anchors_.distances(query, {&anchor, 1}, &square).any_coarse) square = 0;
  return square;
}

void CompactCodes::encode(Node node, PreparedQuery& vector, const AnchorSet& barred) {
  prepare(vector);
  static const std::vector<Node> kAllAnchors = first_nodes(Codebook::kMostAnchors);
  const std::span<float> squares = vector.to_anchors.span().first(anchors_.rows().capacity());
  if (anchors_.distances(vector, std::span(kAllAnchors).first(squares.size()), squares.data())
          .any_coarse)
    std::ranges::replace(squares, -1.0F, 0.0F);
  for (std::size_t anchor = 0; barred.any() && anchor < squares.size(); ++anchor) {
    if (barred[anchor]) squares[anchor] = kInfinity;
  }
  const auto nearest = static_cast<Node>(std::ranges::min_element(squares) - squares.begin());
  CodingScratch& mine = CodingScratch::of_size(dim_);
  float* residual = mine.residual.data();
  float* grid = mine.grid.data();
  std::uint8_t* levels = mine.levels.data();
  anchors_.decode(nearest, mine.anchor.data());
  std::transform(vector.rotated.data(), vector.rotated.data() + dim_, mine.anchor.data(), residual,
                 std::minus());

  const double squared = kernels_->dot(residual, residual, dim_);
  const auto length = static_cast<float>(std::sqrt(squared));
  const float inverse_step = 1 / (kGridSteps[bits_ - 1] * deviation_ * (length + kUnderflow));
  const float centre = middle();
  for (std::size_t i = 0, dim = dim_; i < dim; ++i) {
    const float level = std::clamp(residual[i] * inverse_step + centre + 0.5F, 0.0F, 2 * centre);
    levels[i] = static_cast<std::uint8_t>(level);
    grid[i] = static_cast<float>(levels[i]) - centre;
  }
  const double along = kernels_->dot(grid, residual, dim_);
  const auto step = static_cast<float>(along > 0 ? squared / along : 0);
  const double error = std::sqrt(kernels_->squared_distance(residual, 1, grid, step, dim_));
  const Factors factors{
      step,
      static_cast<float>(squared + 2.0 * step * kernels_->dot(grid, mine.anchor.data(), dim_)),
      // The margins cover the rounding of the rotation and of the factors.
      static_cast<float>(error + 2e-4 * length + 2e-5 * vector.to_centre()) + kUnderflow, nearest};

  mine.row.assign(dim_ * bits_ / 8 + sizeof factors, 0);
  std::uint8_t* row = mine.row.data();
  for_each_part(
      dim_, bits_,
      [=](std::size_t i, std::size_t byte, std::size_t at, unsigned mask, std::size_t shift) {
        row[byte] |= static_cast<std::uint8_t>((levels[i] >> shift & mask) << at);
      });
  std::memcpy(row + dim_ * bits_ / 8, &factors, sizeof factors);
  rows_.write(node, std::as_bytes(std::span(mine.row)));
}

bool CompactCodes::is_code_of(Node node, PreparedQuery& vector) const {
  CodingScratch& mine = CodingScratch::of_size(dim_);
  float* residual = mine.residual.data();
  std::uint8_t* levels = mine.levels.data();
  const Factors factors = factors_of(rows_.row(node));
  const auto* row = reinterpret_cast<const std::uint8_t*>(rows_.row(node));
  for_each_part(
      dim_, bits_,
      [=](std::size_t i, std::size_t byte, std::size_t at, unsigned mask, std::size_t shift) {
        levels[i] |= static_cast<std::uint8_t>((row[byte] >> at & mask) << shift);
      });
  std::ranges::transform(mine.levels, mine.grid.begin(), [centre = middle()](std::uint8_t level) {
    return static_cast<float>(level) - centre;
  });
  anchors_.decode(factors.anchor, mine.anchor.data());
  std::transform(vector.rotated.data(), vector.rotated.data() + dim_, mine.anchor.data(), residual,
                 std::minus());
  const double error =
      std::sqrt(kernels_->squared_distance(residual, 1, mine.grid.data(), factors.step, dim_));
  return error <= factors.error && factors.error < 0x1p55F && std::abs(factors.step) < 0x1p55F &&
         std::abs(factors.bias) < 0x1p115F;
}

AnchorSet CompactCodes::anchors_within(const PreparedQuery& point, double reach) const {
  float* values = CodingScratch::of_size(dim_).anchor.data();
  AnchorSet near;
  for (Node anchor = 0; anchor < anchors_.rows().capacity(); ++anchor) {
    anchors_.decode(anchor, values);
    near[anchor] = kernels_->squared_distance(point.rotated.data(), 1, values, 1, dim_) < reach;
  }
  return near;
}

float CompactCodes::least_usable(const PreparedQuery& query, float error) const {
  return trust_ * error + kQueryTrust * query.sq8.error;
}

bool CompactCodes::distances(PreparedQuery& query, std::span<const Node> nodes, float* out) const {
  std::array<const std::byte*, ChunkedArray::kRowsAtOnce> codes;
  std::array<std::int32_t, ChunkedArray::kRowsAtOnce> products;
  const double offset = middle() * query.sum_of_codes;
  bool any_coarse = false;
  rows_.in_groups(nodes, [&](std::size_t first, std::span<const Node> some) {
    for (std::size_t i = 0; i < some.size(); ++i) {
      codes[i] = rows_.row(some[i]);
      prefetch(codes[i], 1);
    }
    kernels_->packed_products(query.runs.data(), dim_, bits_, codes.data(), some.size(),
                              products.data());
    for (std::size_t i = 0; i < some.size(); ++i) {
      const Factors factors = factors_of(codes[i]);
      const auto square =
          static_cast<float>(double{to_anchor(query, factors.anchor)} + factors.bias -
                             2 * query.sq8.step * factors.step * (products[i] - offset));
      const float least = least_usable(query, factors.error);
      const bool is_usable = square >= least * least;
      out[first + i] = is_usable ? square : -1;
      any_coarse |= !is_usable;
    }
  });
  return any_coarse;
}

float CompactCodes::slack(const PreparedQuery& query, Node node, float measured) const {
  const float error = factors_of(rows_.row(node)).error;
  const float rounding = measured * 1e-6F + kUnderflow;
  if (measured < 0.999F * least_usable(query, error)) return rounding;  // It is from the vector.
  // With m measured, |m² − d²| ≤ 2‖e‖d puts d within ‖e‖ of √(m² + ‖e‖²).
  return error + error * (error / (2 * measured)) + query.sq8.error + rounding;
}

float CompactCodes::likely_slack(const PreparedQuery& query, Node node, float measured) const {
  const float error = factors_of(rows_.row(node)).error;
  const float rounding = measured * 1e-6F + kUnderflow;
  if (measured < 0.999F * least_usable(query, error)) return rounding;
  const float own = query.sq8.error;
  return kLikely * deviation_ * std::sqrt(error * error + own * own) +
         own * (own / (2 * measured)) + rounding;
}

float CompactCodes::likely_margin() const {
  const float share =
      kLikely * deviation_ / std::min(trust_, kQueryTrust) + 1 / (2 * kQueryTrust * kQueryTrust);
  return (1 + share) * (1 + share);
}

}  // namespace deltaemg
