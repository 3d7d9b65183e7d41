// Codes for integer matrix products between many points at once. They are never saved.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "base/memory.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {

/// SQ6 codes take a quarter of the multiplications of floats, but suit only rotated points. SQ16
/// codes take half, and are a hundred times as fine for any point.
enum class Grain : std::uint8_t { sq6, sq16 };

/// The left side of such a product: one code after another.
class CodeRows {
 public:
  /// An SQ16 code has this length, so that no sum of products can overflow.
  static constexpr float kSq16Length = 32'000;

  /// Empties it, and makes room for so many padded points.
  void reset(Grain grain, std::size_t dim, std::size_t capacity);
  /// SQ6 can code the point's difference from an origin.
  CodeScale& add(const float* point, const float* origin = nullptr);

  [[nodiscard]] std::span<const CodeRow> rows() const { return rows_; }

 private:
  CodeScale encode_sq16(const float* point, std::int16_t* codes) const;

  Grain grain_ = Grain::sq6;
  std::size_t dim_ = 0;
  Buffer<std::int16_t> codes_;
  Buffer<float> zeros_;
  std::vector<CodeRow> rows_;
};

/// The right side: codes in panels of kBatch slots.
class CodePanels {
 public:
  CodePanels() = default;
  CodePanels(Grain grain, std::size_t dim, std::size_t panels);

  /// The panels as they lie in memory, one after another.
  [[nodiscard]] std::span<std::byte> bytes() { return bytes_.span(); }
  [[nodiscard]] std::size_t panel_bytes() const { return kPanelHeader + code_bytes_ * kBatch; }

  /// Fills panels from `first` on. The slots left over in the last are infinitely far from all.
  /// Threads may call it at once for other panels.
  void write(std::size_t first, std::span<const CodeRow> rows);
  /// For each row, the estimated squared distances to every slot of `count` panels from `first` on.
  void distances(std::span<const CodeRow> rows, std::size_t first, std::size_t count,
                 float* out) const;

 private:
  Grain grain_ = Grain::sq6;
  std::size_t code_bytes_ = 0;
  Buffer<std::byte> bytes_;
};

}  // namespace deltaemg
