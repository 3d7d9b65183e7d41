#include "codes/panels.hpp"

#include <cassert>
#include <cmath>
#include <cstring>

#include "vectors/node.hpp"

namespace deltaemg {
namespace {

std::size_t code_bytes(Grain grain, std::size_t dim) { return grain == Grain::sq6 ? dim : 2 * dim; }

}  // namespace

void CodeRows::reset(Grain grain, std::size_t dim, std::size_t capacity) {
  grain_ = grain;
  dim_ = dim;
  codes_.reserve(code_bytes(grain, dim) / 2 * capacity);
  zeros_.reserve(dim);
  rows_.clear();
}

CodeScale CodeRows::encode_sq16(const float* point, std::int16_t* codes) const {
  const double squared_norm = kernels().dot(point, point, dim_);
  const auto length = static_cast<float>(std::sqrt(squared_norm));
  const float step = (length + 0x1p-60F) / kSq16Length;
  const Rounding rounding = kernels().round(point, 1 / step, dim_, codes);
  // The margins cover the float arithmetic that made the point and summed the error.
  const float error = step * std::sqrt(rounding.squared_error) * 1.002F + length * 1e-6F;
  return {step, error, static_cast<float>(squared_norm), 0};
}

CodeScale& CodeRows::add(const float* point, const float* origin) {
  const std::size_t shorts = code_bytes(grain_, dim_) / 2;
  assert((rows_.size() + 1) * shorts <= codes_.size());
  assert(grain_ == Grain::sq6 || origin == nullptr);
  std::int16_t* codes = &codes_[rows_.size() * shorts];
  auto* bytes = reinterpret_cast<std::int8_t*>(codes);
  if (origin == nullptr) origin = zeros_.data();
  rows_.push_back({bytes, grain_ == Grain::sq6 ? kernels().encode_sq6(point, origin, dim_, bytes)
                                               : encode_sq16(point, codes)});
  return rows_.back().scale;
}

CodePanels::CodePanels(Grain grain, std::size_t dim, std::size_t panels)
    : grain_(grain), code_bytes_(code_bytes(grain, dim)), bytes_(panels * panel_bytes()) {}

void CodePanels::write(std::size_t first, std::span<const CodeRow> rows) {
  constexpr std::uint32_t kEachByte = 0x01010101;
  // Within six bits, to add the offset is to flip the sign bit.
  const std::uint32_t flipped = grain_ == Grain::sq6 ? kPanelOffset * kEachByte : 0;
  const std::uint32_t kept = (grain_ == Grain::sq6 ? 63 : 255) * kEachByte;
  const std::size_t bytes = code_bytes_;
  for (std::size_t slot = 0; slot < round_up(rows.size(), kBatch); ++slot) {
    std::byte* out = &bytes_[(first + slot / kBatch) * panel_bytes() + slot % kBatch * 4];
    const CodeScale scale = slot < rows.size() ? rows[slot].scale : CodeScale{0, 0, kInfinity, 0};
    std::memcpy(out, &scale.step, 4);
    std::memcpy(out + 4 * kBatch, &scale.squared_norm, 4);
    if (slot >= rows.size()) continue;
    const std::int8_t* codes = rows[slot].codes;
    for (std::size_t i = 0; i < bytes; i += 4) {
      std::uint32_t quad = 0;
      std::memcpy(&quad, codes + i, 4);
      quad = (quad ^ flipped) & kept;
      std::memcpy(out + kPanelHeader + i * kBatch, &quad, 4);
    }
  }
}

void CodePanels::distances(std::span<const CodeRow> rows, std::size_t first, std::size_t count,
                           float* out) const {
  (grain_ == Grain::sq6 ? kernels().sq6_distances : kernels().sq16_distances)(
      rows.data(), rows.size(), &bytes_[first * panel_bytes()], count, code_bytes_, out);
}

}  // namespace deltaemg
