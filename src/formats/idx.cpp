// MNIST's IDX: two zero bytes, a type, a count of axes, their big-endian sizes, then the values.
#include <algorithm>
#include <array>

#include "formats/dense.hpp"
#include "formats/readers.hpp"

namespace deltaemg::formats {

Matrix read_idx(Input& input) {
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
    std::array<char, 4> bytes{};
    input.read_all(bytes.data(), bytes.size(), "its header");
    std::reverse(bytes.begin(), bytes.end());
    const auto size = std::bit_cast<std::uint32_t>(bytes);
    if (axis == 0) {
      layout.rows = size;
    } else {
      layout.dim *= size;
      input.check_shape(0, layout.dim);
    }
  }
  Matrix values = read_dense(input, layout);
  expect_end(input, layout.rows);
  return values;
}

}  // namespace deltaemg::formats
