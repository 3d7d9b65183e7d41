// The inner loops, compiled once for each instruction set and chosen at run time.
//
// This header is included by files with wider instruction sets, so it defines no inline function:
// the linker could keep their copy for everyone.
#pragma once

#include <cstddef>
#include <cstdint>

namespace deltaemg {

/// Arrays marked "padded" have a length that is a multiple of this, and zeros in the padding.
inline constexpr std::size_t kPadding = 32;
/// FastScan estimates this many neighbours at once.
inline constexpr std::size_t kBatch = 32;
/// So many bits a code at most, so that FastScan's sums fit 16 bits.
inline constexpr std::size_t kMaxCodeBits = 2048;
/// Rows a tile of the projection table.
inline constexpr std::size_t kTileRows = 16;

/// Rows in chunks: row i lies at chunks[i >> shift] + (i & mask) · stride.
struct RowTable {
  const std::byte* const* chunks;
  std::size_t shift;
  std::size_t mask;
  std::size_t stride;
};

/// Follows the bytes of an SQ8 code that is not lossless.
struct Sq8Scale {
  float step;   ///< The vector is about step · codes,
  float error;  ///< and no farther from that than this.
  std::int32_t squared_codes;
};

/// A vector as step · codes, to be compared with SQ8 codes.
struct Sq8Query {
  const std::int16_t* codes;  ///< Padded.
  std::size_t dim;
  double step;
  double squared_norm;  ///< Of step · codes.
  float error;
  float trust;    ///< A distance below `trust` times the two errors is too coarse to use.
  bool lossless;  ///< The SQ8 codes have step 1, no error, and no Sq8Scale.
  /// A squared distance is then `base` less twice the product, and takes no norm from a code.
  bool by_product = false;
  double base = 0;
};

/// Of the codes in one call.
struct Sq8Errors {
  float largest = 0;
  bool any_coarse = false;
};

/// Of two vectors a and b.
struct Comparison {
  double sum;        ///< ‖a − b‖², or ⟨a, b⟩.
  double squared_b;  ///< Only beside ⟨a, b⟩.
};

struct Rounding {
  double squared_codes;
  float squared_error;  ///< In steps.
};

/// For r = to − from, and b the signs of its first coordinates.
struct EdgeSums {
  float squared_length;  ///< ‖r‖²
  float along;           ///< ⟨b, r⟩
  float from;            ///< ⟨b, from⟩
};

/// ⟨b, q⟩ ≈ step · (sum of the entries that b picks) + offset.
struct LookupTable {
  const std::uint8_t* entries;  ///< 16 for every 4 bits, each at most 127.
  std::size_t bits;
  float step;
  float offset;
};

/// An SQ6 code is a vector in 6 bits a coordinate, from −31 to 31. Sums of 16 such products fit 16
/// bits, so a matrix product of them takes about half the multiplications of one of whole bytes.
/// An SQ16 code has 16 bits a coordinate, and a length whose square fits 31 bits.
struct CodeScale {
  float step;          ///< The vector is about step · codes,
  float error;         ///< and no farther from that than this.
  float squared_norm;  ///< Of the vector itself.
  float sum;           ///< Of an SQ6 code; else 0.
};

struct CodeRow {
  const std::int8_t* codes;  ///< Padded.
  CodeScale scale;
};

/// A panel holds kBatch such codes: their steps, their squared norms, and then their first four
/// bytes, their next four, and so on. It adds this to each byte of an SQ6 code, to make it
/// unsigned.
inline constexpr int kPanelOffset = 32;
inline constexpr std::size_t kPanelHeader = 2 * kBatch * sizeof(float);

/// A packed code has 1 to 8 bits a coordinate, in *fields* of 4, 2 and 1 bits, the highest bits
/// first. In a field of n bytes, byte j holds coordinates j, j + n, j + 2n, ... from its low end.
/// So a shift and a mask unpack a whole register, whatever its width. A query is laid out to match:
/// for each field, each run of n coordinates as signed bytes, with zeros up to a multiple of this.
inline constexpr std::size_t kPackedRun = 64;

struct Selected {
  std::size_t count;
  float next;  ///< The least square above those, or infinity.
};

struct Kernels {
  const char* name;  ///< Of the family: an extension keeps that of its base set.

  // Double-precision arithmetic on vectors of any length.
  double (*dot)(const float* a, const float* b, std::size_t dim);
  /// ‖a · a_factor − b · b_factor‖²
  double (*squared_distance)(const float* a, double a_factor, const float* b, double b_factor,
                             std::size_t dim);
  /// Meanwhile it prefetches `dim` floats from `upcoming`.
  Comparison (*compare)(const float* a, const float* b, std::size_t dim, bool by_difference,
                        const float* upcoming);
  /// The one sum in single precision, of which each term is rounded at most dim / 4 + 70 times. It
  /// prefetches like `compare`.
  float (*rough_dot)(const float* a, const float* b, std::size_t dim, const float* upcoming);
  /// out = (in · factor − centre) · scale, for a scale that is a power of two.
  void (*embed)(const float* in, double factor, const float* centre, double scale, std::size_t dim,
                float* out);
  /// out = in + offset
  void (*widen_bytes)(const std::int8_t* in, float offset, std::size_t dim, float* out);
  void (*widen_halves)(const std::uint16_t* in, std::size_t dim, float* out);
  /// codes = in − offset. Returns the sum of their squares, or -1 unless all are signed bytes.
  std::int32_t (*narrow_exactly)(const float* in, std::int32_t offset, std::size_t dim,
                                 std::int16_t* codes);

  // SQ8. All arrays are padded.
  float (*max_abs)(const float* values, std::size_t dim);
  /// codes = round(values · inverse_step), which must fit 16 bits.
  Rounding (*round)(const float* values, float inverse_step, std::size_t dim, std::int16_t* codes);
  /// Returns the sum of the squares.
  std::int32_t (*widen_sq8)(const std::int8_t* code, std::size_t dim, std::int16_t* codes);
  /// Squared distances to the SQ8 codes in those rows; -1 where that is too coarse.
  Sq8Errors (*sq8_distances)(const Sq8Query& query, const RowTable& table,
                             const std::uint32_t* nodes, std::size_t count, float* out);

  // SQ6 and SQ16. All arrays are padded.
  /// Codes point − origin.
  CodeScale (*encode_sq6)(const float* point, const float* origin, std::size_t dim,
                          std::int8_t* codes);
  /// For each row, the squared distances to every code in consecutive panels: ‖a‖² + ‖b‖² − 2⟨a,
  /// b⟩, where only the product is taken from the codes.
  void (*sq6_distances)(const CodeRow* rows, std::size_t row_count, const std::byte* panels,
                        std::size_t panel_count, std::size_t code_bytes, float* out);
  decltype(sq6_distances) sq16_distances;

  // RaBitQ. All arrays are padded.
  /// The query's product with each packed code. It reads up to kPackedRun bytes beyond a code.
  void (*packed_products)(const std::int8_t* query, std::size_t dim, std::size_t bits,
                          const std::byte* const* codes, std::size_t count, std::int32_t* out);
  /// Each round multiplies by `dim` factors, applies the Hadamard transform to the first (in odd
  /// rounds, the last) `window` values, and, unless that is all, a butterfly to the two halves.
  /// `in` may be `out`. Returns its squared norm.
  float (*rotate)(const float* in, std::size_t dim, std::size_t window, const float* factors,
                  std::size_t rounds, float* out);
  /// Writes the code of to − from into a slot of a batch's `codes`.
  EdgeSums (*encode)(const float* from, const float* to, std::size_t dim, std::size_t bits,
                     std::size_t slot, std::uint8_t* codes);
  LookupTable (*make_table)(const float* rotated, std::size_t bits, std::uint8_t* entries);
  /// FastScan: out[i] = base + s · (g − 2⟨b, q⟩), for a batch of kBatch words, holding s and g as
  /// bfloat16 in their high and low halves, and then the codes. Returns the mask of those below
  /// `limit`. Meanwhile it prefetches 2 · table.bits bytes from `upcoming`.
  std::uint32_t (*estimate)(const LookupTable& table, const std::byte* batch, float base,
                            float limit, float* out, const std::byte* upcoming);

  /// Sets the squares of the node `drop` to infinity, and returns the position of the first
  /// smallest square, or 0 if all are infinite. Reads `count` rounded up to 16.
  std::size_t (*drop_and_find_nearest)(float* squares, const std::uint32_t* nodes,
                                       std::size_t count, std::uint32_t drop);
  /// Writes the positions of the squares from `low` to below `high`. `count` is a multiple of
  /// kBatch.
  Selected (*select_between)(const float* squares, std::size_t count, float low, float high,
                             std::uint32_t* positions);

  /// A cut that has from `fewest` to `most` of the squares at or below it, or more where ties leave
  /// no such cut. With fewer finite squares than that, it has all of those.
  float (*find_cut)(const float* squares, std::size_t count, std::size_t fewest, std::size_t most);

  /// For each square, how many are smaller. Both arrays are padded, and the squares with
  /// infinities.
  void (*count_smaller)(const float* squares, std::size_t count, std::int32_t* out);

  /// out = a · b, with a of `rows` × `inner` and b of `inner` × `columns` (padded), by rows.
  void (*multiply)(const float* a, const float* b, std::size_t rows, std::size_t inner,
                   std::size_t columns, float* out);
  /// A tile holds kTileRows floats w, then, for each pair of coordinates, each row's two signed
  /// bytes c. Bit i of its mask is whether w[i] + factor · ⟨query, c[i]⟩ ≤ limit.
  void (*test_tiles)(const std::byte* tiles, std::size_t count, std::size_t dim,
                     const std::int16_t* query, float factor, float limit, std::uint16_t* masks);

  /// CRC-32C, continued from `crc` (at first 0).
  std::uint32_t (*crc32c)(std::uint32_t crc, const void* data, std::size_t size);
};

/// The best set that the processor runs, or the one that DELTAEMG_ISA names.
const Kernels& kernels();

/// The set of that name, or null if this processor cannot run it.
const Kernels* find_kernels(const char* name);

extern const Kernels kScalarKernels;
extern const Kernels kAvx2Kernels;
extern const Kernels kAvx512Kernels;
extern const Kernels kNeonKernels;

// The extensions: a base set with a few kernels replaced by ones that give the same bits. Only a
// processor that runs the extension may call its function.
Kernels avx2_vnni_kernels();
Kernels avx512_vnni_kernels();
Kernels neon_dot_kernels();

/// For the sets without a CRC instruction.
std::uint32_t crc32c_by_table(std::uint32_t crc, const void* data, std::size_t size);

}  // namespace deltaemg
