// The body of a binary file: values back to back, as many as its header says.
#pragma once

#include <bit>

#include "formats/input.hpp"

namespace deltaemg::formats {

static_assert(std::endian::native == std::endian::little);

struct DenseLayout {
  Scalar type = Scalar::float32;
  std::uint64_t rows = 0;
  std::uint64_t dim = 0;
  bool big_endian = false;
  bool column_major = false;
};

/// Memory follows the bytes that are there, not those that the header promises.
Matrix read_dense(Input& input, const DenseLayout& layout);
/// Throws if all of the header's rows were read and bytes remain.
void expect_end(Input& input, std::uint64_t rows);
/// Throws for a file that holds fewer rows than its header counts.
[[noreturn]] void fail_cut(const Input& input, std::uint64_t counted, std::uint64_t held);

}  // namespace deltaemg::formats
