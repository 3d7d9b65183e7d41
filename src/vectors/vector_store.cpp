#include "vectors/vector_store.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <utility>
#include <vector>

#include "base/half.hpp"

namespace deltaemg {
namespace {

/// A smaller 1 − cos has lost too many digits to the subtraction.
constexpr double kCancelled = 1e-5;

/// Only a damaged mapped file holds a NaN, which would derail a sort.
double infinite_if_nan(double value) { return std::isnan(value) ? double{kInfinity} : value; }

}  // namespace

void EmbeddedVector::reserve(const Space& space) {
  for (Buffer<float>* buffer : {&given, &point, &scratch}) buffer->reserve(space.rotated_dim());
}

VectorStore::VectorStore(Space space, ChunkedArray rows)
    : space_(std::move(space)),
      kernels_(&kernels()),
      row_bytes_(row_bytes(space_)),
      rows_(std::move(rows)) {
  assert(rows_.stride() >= row_bytes_);
}

VectorStore VectorStore::of(const Space& space, const RowSource& rows) {
  VectorStore store(space, ChunkedArray(row_bytes(space), rows.rows));
  std::vector<float> values(space.dim);
  rows.read_each(0, rows.rows, values.data(),
                 [&](std::size_t row) { store.write(static_cast<Node>(row), values.data()); });
  return store;
}

RowSource VectorStore::source(std::size_t size) const {
  RowSource all{size, space_.dim,
                [this](std::size_t row, float* out) { read(static_cast<Node>(row), out); }};
  if (!rows_.in_memory()) all.fetch = [this](std::span<const Node> nodes) { rows_.fetch(nodes); };
  return all;
}

void VectorStore::write(Node node, const float* values) {
  if (space_.storage == Element::float32)
    return rows_.write(node, std::as_bytes(std::span(values, space_.dim)));
  thread_local Buffer<std::byte> narrowed;
  narrowed.reserve(row_bytes_);
  std::byte* out = narrowed.data();
  const float* end = values + space_.dim;
  if (space_.storage == Element::float16) {
    std::transform(values, end, reinterpret_cast<std::uint16_t*>(out), float_to_half);
  } else if (space_.storage == Element::bfloat16) {
    std::transform(values, end, reinterpret_cast<std::uint16_t*>(out), float_to_bfloat);
  } else {
    std::transform(values, end, out, [offset = space_.byte_offset()](float value) {
      return static_cast<std::byte>(static_cast<std::int32_t>(value) - offset);
    });
  }
  rows_.write(node, {out, row_bytes_});
}

const float* VectorStore::values(Node node, float* scratch) const {
  const std::byte* stored = rows_.row(node);
  if (space_.storage == Element::float32) return reinterpret_cast<const float*>(stored);
  if (space_.storage == Element::float16) {
    kernels_->widen_halves(reinterpret_cast<const std::uint16_t*>(stored), space_.dim, scratch);
  } else if (space_.storage == Element::bfloat16) {
    const auto* highs = reinterpret_cast<const std::uint16_t*>(stored);
    std::transform(highs, highs + space_.dim, scratch, bfloat_to_float);
  } else {
    kernels_->widen_bytes(reinterpret_cast<const std::int8_t*>(stored),
                          static_cast<float>(space_.byte_offset()), space_.dim, scratch);
  }
  return scratch;
}

const float* VectorStore::to_prefetch(Node upcoming, const float* current) const {
  return space_.storage == Element::float32 && rows_.in_memory()
             ? reinterpret_cast<const float*>(rows_.address(upcoming))
             : current;
}

void VectorStore::read(Node node, float* out) const {
  const float* found = values(node, out);
  if (found != out) std::copy_n(found, space_.dim, out);
}

void VectorStore::embed(Node node, EmbeddedVector& out) const {
  out.reserve(space_);
  read(node, out.given.data());
  embed_given(out);
}

void VectorStore::embed_given(EmbeddedVector& vector) const {
  vector.unread = kNoNode;
  vector.placement = space_.place_stored(vector.given.data());
  space_.embed(vector.given.data(), vector.placement, vector.point.data());
}

void VectorStore::embed_point(Node node, Node upcoming, float* out) const {
  prefetch_row(upcoming);
  const float* given = values(node, out);
  space_.embed(given, space_.place_stored(given), out);
}

Buffer<float> VectorStore::embed_all(std::span<const Node> nodes) const {
  const std::size_t dim = space_.padded_dim();
  Buffer<float> points(nodes.size() * dim);
  rows_.in_groups(nodes, [&](std::size_t first, std::span<const Node> some) {
    for (std::size_t i = first; i < first + some.size(); ++i)
      embed_point(nodes[i], nodes[std::min(i + 1, nodes.size() - 1)], &points[i * dim]);
  });
  return points;
}

double VectorStore::squared_distance(EmbeddedVector& from, Node node) const {
  if (from.unread != kNoNode) embed(from.unread, from);
  const float* other = values(node, from.scratch.data());
  const Placement placement = space_.place_stored(other);
  const double rise = from.placement.extra - placement.extra;
  const double squared = kernels_->squared_distance(from.given.data(), from.placement.factor, other,
                                                    placement.factor, space_.dim) +
                         rise * rise;
  return infinite_if_nan(squared * space_.scale * space_.scale);
}

double VectorStore::metric_distance(EmbeddedVector& query, Node node, Node upcoming) const {
  if (space_.storage != Element::float32 && !space_.lossless()) prefetch_row(upcoming);
  const float* other = values(node, query.scratch.data());
  const Comparison sums =
      kernels_->compare(query.given.data(), other, space_.dim, space_.metric == Metric::l2,
                        to_prefetch(upcoming, other));
  double distance = 0 - sums.sum;
  if (space_.metric == Metric::l2) distance = std::sqrt(sums.sum);
  if (space_.metric == Metric::cosine) {
    distance = 1 - sums.sum / (query.norm * std::sqrt(sums.squared_b));
    if (distance < kCancelled) {
      distance = squared_distance(query, node) / (2 * space_.scale * space_.scale);
    }
  }
  return infinite_if_nan(distance);
}

float VectorStore::rough_distance(EmbeddedVector& query, Node node, Node upcoming) const {
  assert(space_.metric == Metric::ip);
  const float* other = values(node, query.scratch.data());
  const float product =
      kernels_->rough_dot(query.given.data(), other, space_.dim, to_prefetch(upcoming, other));
  return static_cast<float>(infinite_if_nan(-product));
}

double VectorStore::rough_error(const EmbeddedVector& query) const {
  const double largest = query.norm * space_.radius;
  const auto dim = static_cast<double>(space_.dim);
  return largest < 0x1p120 ? largest * (dim / 4 + 70) * 0x1.1p-24 + dim * 0x1p-126
                           : double{kInfinity};
}

}  // namespace deltaemg
