// The values of a Matrix, whatever their type.
#pragma once

#include <cstdint>
#include <cstring>

#include "base/half.hpp"
#include "deltaemg/formats.hpp"

namespace deltaemg::formats {

template <class T>
T load(const char* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof value);
  return value;
}

template <class T>
void store(char* bytes, T value) {
  std::memcpy(bytes, &value, sizeof value);
}

/// Calls `use` with the value at `index`, in its own type; 16-bit reals come as float.
template <class Use>
auto with_value(const Matrix& matrix, std::size_t index, Use use) {
  const char* at = matrix.data() + index * size_of(matrix.type());
  // clang-format off
  switch (matrix.type()) {
    case Scalar::uint8: return use(load<std::uint8_t>(at));
    case Scalar::int8: return use(load<std::int8_t>(at));
    case Scalar::uint16: return use(load<std::uint16_t>(at));
    case Scalar::int16: return use(load<std::int16_t>(at));
    case Scalar::uint32: return use(load<std::uint32_t>(at));
    case Scalar::int32: return use(load<std::int32_t>(at));
    case Scalar::uint64: return use(load<std::uint64_t>(at));
    case Scalar::int64: return use(load<std::int64_t>(at));
    case Scalar::float16: return use(half_to_float(load<std::uint16_t>(at)));
    case Scalar::bfloat16: return use(bfloat_to_float(load<std::uint16_t>(at)));
    case Scalar::float32: return use(load<float>(at));
    default: return use(load<double>(at));
  }
  // clang-format on
}

template <std::floating_point Real>
Matrix converted(const Matrix& from) {
  Matrix to(sizeof(Real) == 4 ? Scalar::float32 : Scalar::float64, from.rows(), from.dim());
  for (std::size_t i = 0; i < from.rows() * from.dim(); ++i) {
    store(to.data() + i * sizeof(Real),
          with_value(from, i, [](auto x) { return static_cast<Real>(x); }));
  }
  return to;
}

}  // namespace deltaemg::formats
