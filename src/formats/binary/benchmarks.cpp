// The formats of benchmarks' data sets, whose headers hold little but the shape.
#include <algorithm>
#include <array>

#include "formats/binary/dense.hpp"
#include "formats/readers.hpp"
#include "formats/scalars.hpp"

namespace deltaemg::formats {

// TEXMEX's .fvecs, .ivecs and .bvecs: each row is an int32 dimension, then the values.
VectorFile read_vecs(Input& input, Scalar type) {
  constexpr std::size_t kPrefix = sizeof(std::int32_t);
  if (input.peek(kPrefix).size() < kPrefix) input.fail({"the file is cut short in row 0"});
  const auto dim = load<std::uint32_t>(input.peek(kPrefix).data());
  input.check_shape(1, dim);
  Matrix values(type, 0, dim);
  const std::size_t row_bytes = values.row_bytes();
  const std::size_t stride = kPrefix + row_bytes;
  const std::size_t batch_rows = input.batch_rows(row_bytes);
  if (const auto bytes = input.remaining()) {
    const std::size_t rows = std::min<std::uint64_t>(*bytes / stride, input.max_rows());
    input.check_shape(rows, dim);
    values.resize(std::min(rows, batch_rows));
    values.resize(0);
  }

  std::size_t row = 0;
  for (; row < input.max_rows() && !input.peek(1).empty(); ++row) {
    const std::string_view bytes = input.peek(stride);
    if (bytes.size() >= kPrefix && load<std::uint32_t>(bytes.data()) != dim) {
      input.fail({"row ", row, " has dimension ", load<std::int32_t>(bytes.data()),
                  ", but row 0 has ", dim, "; the file is damaged, or its values are not ",
                  to_string(type)});
    }
    if (bytes.size() < stride) {
      input.fail({"the file is cut short: row ", row, " has ", bytes.size(), " of its ", stride,
                  " bytes", row == 0 ? "" : "; to read the whole rows, pass ",
                  row == 0 ? "" : input.option("max_rows", std::to_string(row))});
    }
    input.check_shape(row + 1, dim);
    if (values.rows() == batch_rows) input.hand_over({std::exchange(values, Matrix(type, 0, dim))});
    values.resize(values.rows() + 1);
    bytes.copy(values.data() + (values.rows() - 1) * row_bytes, row_bytes, kPrefix);
    input.skip(stride);
  }
  return {std::move(values)};
}

// Big-ANN's .fbin, .u8bin, .i8bin and .ibin: uint32 rows, uint32 dimension, then the values.
VectorFile read_bin(Input& input, Scalar type) {
  std::array<std::uint32_t, 2> shape{};
  input.read_all(reinterpret_cast<char*>(shape.data()), sizeof shape, "its header");
  const std::uint64_t dim = shape[1];
  // The name of a cropped download tells its rows, and its header may still count them all.
  const std::string name = input.path().filename().string();
  const std::size_t crop = name.rfind(".crop_nb_");
  const auto cropped = crop == std::string::npos
                           ? std::nullopt
                           : parse_integer(std::string_view(name).substr(
                                 crop + 9, name.find('.', crop + 1) - crop - 9));
  const std::uint64_t rows = std::min<std::uint64_t>(shape[0], cropped.value_or(shape[0]));
  // A truth file may follow its ids with as many float32 distances.
  return read_dense(input, {type, rows, dim}, type == Scalar::int32 ? rows * dim * 4 : 0);
}

// MNIST's IDX: two zero bytes, a type, a count of axes, their big-endian sizes, then the values.
VectorFile read_idx(Input& input) {
  std::array<char, 4> magic{};
  input.read_all(magic.data(), magic.size(), "its header");
  constexpr std::string_view kCodes = "\x08\x09\x0b\x0c\x0d\x0e";
  constexpr std::array kTypes{Scalar::uint8, Scalar::int8,    Scalar::int16,
                              Scalar::int32, Scalar::float32, Scalar::float64};
  const std::size_t code = kCodes.find(magic[2]);
  const auto axes = static_cast<unsigned char>(magic[3]);
  if (magic[0] != 0 || magic[1] != 0 || code == std::string_view::npos || axes == 0) {
    input.fail({"this is not an IDX file"});
  }

  DenseLayout layout{.type = kTypes[code], .dim = 1, .big_endian = true};
  for (unsigned axis = 0; axis < axes; ++axis) {
    std::uint32_t size = 0;
    input.read_all(reinterpret_cast<char*>(&size), sizeof size, "its header");
    if (axis == 0) layout.rows = __builtin_bswap32(size);
    if (axis > 0) input.check_shape(0, layout.dim *= __builtin_bswap32(size));
  }
  return read_dense(input, layout);
}

}  // namespace deltaemg::formats
