#include "vectors/store.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <utility>

#include "base/half.hpp"

namespace deltaemg {
namespace {

/// Added to every error, to cover what underflows when distances are squared.
constexpr float kTiny = 0x1p-60F;
/// A smaller 1 − cos has lost too many digits to the subtraction.
constexpr double kCancelled = 1e-5;

struct Rounded {
  double step;
  double squared_codes;
  float error;
};

/// Rounds a padded point to codes of at most `largest_code`.
Rounded round_point(const Kernels& kernels, const float* point, std::size_t dim, float largest_code,
                    std::int16_t* codes) {
  const float step = std::max(kernels.max_abs(point, dim), kTiny) / largest_code;
  const Rounding rounding = kernels.round(point, 1 / step, dim, codes);
  // The margins cover the float arithmetic that made the point and summed the error.
  const double error =
      step * (std::sqrt(rounding.squared_error) * 1.002 + std::sqrt(rounding.squared_codes) * 1e-6);
  return {step, rounding.squared_codes, static_cast<float>(error) + kTiny};
}

void narrow(const std::int16_t* codes, std::size_t count, std::byte* out) {
  for (std::size_t i = 0; i < count; ++i) out[i] = static_cast<std::byte>(codes[i]);
}

}  // namespace

VectorStore::VectorStore(Space space, std::size_t stride, std::size_t capacity)
    : VectorStore(std::move(space), stride, Buffer<std::byte>(stride * capacity), {}) {
  originals_ = Buffer<std::byte>(original_bytes_ * capacity);
}

VectorStore::VectorStore(Space space, std::size_t stride, Buffer<std::byte> blocks,
                         Buffer<std::byte> originals)
    : space_(std::move(space)),
      kernels_(&kernels()),
      stride_(stride),
      padded_dim_(space_.padded_dim()),
      original_bytes_(original_bytes(space_)),
      byte_offset_(space_.storage == Element::uint8 ? 128 : 0),
      // A rounding error points in a random direction, so it moves a distance by about 1/√dim of
      // its length. This keeps that under a percent.
      trust_(std::max(8.0F, 128 / std::sqrt(static_cast<float>(space_.dim)))),
      likely_share_(std::min(1.0F, 0.07F + 4 / std::sqrt(static_cast<float>(space_.dim)))),
      blocks_(std::move(blocks)),
      originals_(std::move(originals)) {}

std::size_t VectorStore::sketch_bytes(const Space& space) {
  return space.padded_dim() + (space.lossless() ? 0 : sizeof(SketchScale));
}

std::size_t VectorStore::original_bytes(const Space& space) {
  return space.lossless() ? 0 : space.dim * size_of(space.storage);
}

VectorStore VectorStore::copy(std::size_t used, std::size_t capacity) const {
  return {space_, stride_, blocks_.copy(used * stride_, capacity * stride_),
          originals_.copy(used * original_bytes_, capacity * original_bytes_)};
}

const std::int8_t* VectorStore::sketch(Node node) const {
  return reinterpret_cast<const std::int8_t*>(block(node));
}

SketchScale VectorStore::scale_of(Node node) const {
  SketchScale scale{1, 0, 0};
  if (original_bytes_ != 0) std::memcpy(&scale, block(node) + padded_dim_, sizeof scale);
  return scale;
}

void VectorStore::write(Node node, Probe& probe) {
  const float* given = probe.given.data();
  std::byte* kept = original_bytes_ == 0 ? block(node) : &originals_[node * original_bytes_];
  if (space_.storage == Element::float32) {
    std::memcpy(kept, given, original_bytes_);
  } else if (space_.storage == Element::float16) {
    std::transform(given, given + space_.dim, reinterpret_cast<std::uint16_t*>(kept),
                   float_to_half);
  } else {
    kernels_->narrow_exactly(given, byte_offset_, space_.dim, probe.codes.data());
    narrow(probe.codes.data(), space_.dim, kept);
  }
  if (original_bytes_ == 0) return;

  embed(node, probe);
  const Rounded rounded =
      round_point(*kernels_, probe.point.data(), padded_dim_, 127, probe.codes.data());
  narrow(probe.codes.data(), padded_dim_, block(node));
  const SketchScale scale{static_cast<float>(rounded.step), rounded.error,
                          static_cast<std::int32_t>(rounded.squared_codes)};
  std::memcpy(block(node) + padded_dim_, &scale, sizeof scale);
}

const float* VectorStore::values(Node node, float* scratch) const {
  const std::byte* kept = original_bytes_ == 0 ? block(node) : original(node);
  if (space_.storage == Element::float32) return reinterpret_cast<const float*>(kept);
  if (space_.storage == Element::float16) {
    kernels_->widen_halves(reinterpret_cast<const std::uint16_t*>(kept), space_.dim, scratch);
  } else {
    kernels_->widen_bytes(reinterpret_cast<const std::int8_t*>(kept),
                          static_cast<float>(byte_offset_), space_.dim, scratch);
  }
  return scratch;
}

void VectorStore::read(Node node, float* out) const {
  const float* found = values(node, out);
  if (found != out) std::copy_n(found, space_.dim, out);
}

void VectorStore::erase(Node node) {
  std::fill_n(block(node), stride_, std::byte{0});
  std::fill_n(originals_.data() + node * original_bytes_, original_bytes_, std::byte{0});
}

void VectorStore::swap(Node a, Node b) {
  std::swap_ranges(block(a), block(a) + stride_, block(b));
  std::byte* first = originals_.data() + a * original_bytes_;
  std::swap_ranges(first, first + original_bytes_, originals_.data() + b * original_bytes_);
}

void VectorStore::reserve(Probe& probe) const {
  probe.given.reserve(padded_dim_);
  probe.point.reserve(padded_dim_);
  probe.codes.reserve(padded_dim_);
  probe.scratch.reserve(padded_dim_);
}

void VectorStore::set_sketch(Probe& probe, double step, double squared_codes, float error) const {
  probe.whole = error == 0;
  probe.sketch = {.codes = probe.codes.data(),
                  .dim = padded_dim_,
                  .step = step,
                  .squared_norm = step * step * squared_codes,
                  .error = error,
                  .trust = trust_,
                  .lossless = original_bytes_ == 0};
}

void VectorStore::sketch_probe(Probe& probe) const {
  const float* point = probe.point.data();
  if (original_bytes_ == 0) {
    const std::int32_t squares =
        kernels_->narrow_exactly(probe.given.data(), byte_offset_, space_.dim, probe.codes.data());
    std::fill(probe.codes.data() + space_.dim, probe.codes.data() + padded_dim_, std::int16_t{0});
    if (squares >= 0) return set_sketch(probe, 1, squares, 0);

    // Lossless sketches are centred on the middle of the byte range.
    std::fill_n(probe.scratch.data(), padded_dim_, 0.0F);
    for (std::size_t i = 0; i < space_.dim; ++i) {
      probe.scratch[i] = probe.given[i] - static_cast<float>(byte_offset_);
    }
    point = probe.scratch.data();
  }
  // The product with any sketch must fit 32 bits.
  const std::size_t largest_code = std::min<std::size_t>(32'000, (1 << 24) / padded_dim_ - 1);
  const Rounded rounded = round_point(*kernels_, point, padded_dim_,
                                      static_cast<float>(largest_code), probe.codes.data());
  set_sketch(probe, rounded.step, rounded.squared_codes, rounded.error);
}

void VectorStore::aim_query(double norm, Probe& probe) const {
  probe.unread = kNoNode;
  probe.norm = norm;
  probe.placement = space_.place_query(norm);
  probe.whole = false;
  if (!space_.in_range(norm)) return;
  space_.embed(probe.given.data(), probe.placement, probe.point.data());
  sketch_probe(probe);
}

void VectorStore::embed(Node node, Probe& probe) const {
  reserve(probe);
  read(node, probe.given.data());
  probe.unread = kNoNode;
  probe.placement = space_.place_stored(probe.given.data());
  space_.embed(probe.given.data(), probe.placement, probe.point.data());
}

void VectorStore::aim_node(Node node, Probe& probe) const {
  embed(node, probe);
  probe.norm = 0;
  sketch_probe(probe);
}

void VectorStore::aim_sketch(Node node, Probe& probe) const {
  reserve(probe);
  probe.unread = node;
  const SketchScale scale = scale_of(node);
  const std::int32_t squares =
      kernels_->widen_sketch(sketch(node), padded_dim_, probe.codes.data());
  set_sketch(probe, scale.step, squares, scale.error);
}

void VectorStore::measure(Probe& probe, std::span<const Node> nodes, float* out) const {
  if (!kernels_->sketch_distances(probe.sketch, blocks_.data(), stride_, nodes.data(), nodes.size(),
                                  out)) {
    return;
  }
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (out[i] < 0) prefetch_original(nodes[i]);
  }
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (out[i] < 0) out[i] = static_cast<float>(precise(probe, nodes[i]));
  }
}

float VectorStore::slack(const Probe& probe, Node node, float measured) const {
  // A distance from the originals is all but exact; one from the sketch is `trust_` errors long.
  return std::min(probe.sketch.error + scale_of(node).error, measured / trust_) + measured * 1e-6F +
         kTiny;
}

double VectorStore::precise(Probe& probe, Node node) const {
  if (probe.unread != kNoNode) embed(probe.unread, probe);
  const float* other = values(node, probe.scratch.data());
  const Placement placement = space_.place_stored(other);
  const double rise = probe.placement.extra - placement.extra;
  const double squared = kernels_->squared_distance(probe.given.data(), probe.placement.factor,
                                                    other, placement.factor, space_.dim) +
                         rise * rise;
  // Only a damaged mapped file holds a NaN, which would derail a sort.
  return std::isnan(squared) ? std::numeric_limits<double>::infinity()
                             : squared * space_.scale * space_.scale;
}

double VectorStore::distance(Probe& probe, Node node, Node upcoming) const {
  const bool is_float = space_.storage == Element::float32;
  if (!is_float) prefetch_original(upcoming);
  const float* other = values(node, probe.scratch.data());
  const Comparison sums =
      kernels_->compare(probe.given.data(), other, space_.dim, space_.metric == Metric::l2,
                        is_float ? values(upcoming, nullptr) : other);
  double distance = 0 - sums.sum;
  if (space_.metric == Metric::l2) distance = std::sqrt(sums.sum);
  if (space_.metric == Metric::cosine) {
    distance = 1 - sums.sum / (probe.norm * std::sqrt(sums.squared_b));
    if (distance < kCancelled) distance = precise(probe, node) / (2 * space_.scale * space_.scale);
  }
  return std::isnan(distance) ? std::numeric_limits<double>::infinity() : distance;
}

bool VectorStore::is_sound(Node node, Probe& probe) const {
  embed(node, probe);
  const double norm = std::sqrt(kernels_->dot(probe.given.data(), probe.given.data(), space_.dim));
  Survey alone;
  alone.max_norm = norm;
  if (!std::isfinite(norm) || !space_.holds(alone)) return false;
  if (norm == 0 && space_.metric == Metric::cosine) return false;
  if (original_bytes_ == 0) {
    return std::all_of(sketch(node) + space_.dim, sketch(node) + padded_dim_,
                       [](std::int8_t code) { return code == 0; });
  }
  const SketchScale scale = scale_of(node);
  kernels_->widen_bytes(sketch(node), 0, padded_dim_, probe.scratch.data());
  const double error = std::sqrt(kernels_->squared_distance(
      probe.point.data(), 1, probe.scratch.data(), scale.step, padded_dim_));
  return error <= scale.error && scale.error < 0x1p55F && std::abs(scale.step) < 0x1p55F &&
         scale.squared_codes ==
             kernels_->widen_sketch(sketch(node), padded_dim_, probe.codes.data());
}

}  // namespace deltaemg
