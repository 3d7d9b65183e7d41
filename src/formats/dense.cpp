#include "formats/dense.hpp"

#include <algorithm>
#include <cstring>

namespace deltaemg::formats {
namespace {

template <std::size_t Size>
void copy_columns(const Input& input, const char* columns, std::size_t height, Matrix& rows) {
  constexpr std::size_t kBand = 64;  // Rows that stay in the cache while every column passes.
  for (std::size_t first = 0; first < rows.rows(); first += kBand) {
    input.tick();
    const std::size_t last = std::min(rows.rows(), first + kBand);
    for (std::size_t column = 0; column < rows.dim(); ++column) {
      for (std::size_t row = first; row < last; ++row) {
        std::memcpy(rows.data() + (row * rows.dim() + column) * Size,
                    columns + (column * height + row) * Size, Size);
      }
    }
  }
}

Matrix transpose(const Input& input, const Matrix& columns, std::size_t row_count) {
  Matrix rows(columns.type(), row_count, columns.dim());
  const std::size_t size = size_of(columns.type());
  const auto copy = size == 1   ? copy_columns<1>
                    : size == 2 ? copy_columns<2>
                    : size == 4 ? copy_columns<4>
                                : copy_columns<8>;
  copy(input, columns.data(), columns.rows(), rows);
  return rows;
}

void swap_bytes(Matrix& values) {
  const std::size_t size = size_of(values.type());
  char* const end = values.data() + values.rows() * values.row_bytes();
  for (char* value = values.data(); size > 1 && value != end; value += size) {
    std::reverse(value, value + size);
  }
}

}  // namespace

void fail_cut(const Input& input, std::uint64_t counted, std::uint64_t held) {
  const std::string cause =
      concat({"the file is cut short: its header counts ", counted, " rows, but it holds ", held});
  if (held == 0) input.fail({cause});
  input.fail({cause, "; if it was cropped on purpose, pass ",
              input.option("max_rows", std::to_string(held))});
}

Matrix read_dense(Input& input, const DenseLayout& layout) {
  const std::uint64_t wanted = std::min<std::uint64_t>(layout.rows, input.max_rows());
  const std::uint64_t stored = layout.column_major ? layout.rows : wanted;
  input.check_shape(stored, layout.dim);
  const auto expect_rows = [&](std::uint64_t held) {
    if (held < stored) fail_cut(input, layout.rows, layout.column_major ? 0 : held);
  };

  Matrix values(layout.type, 0, layout.dim);
  if (const auto bytes = input.remaining()) {
    expect_rows(*bytes / values.row_bytes());
    values.resize(stored);
  } else if (stored > 0 && layout.dim > kMaxDim) {
    // One row may be as long as a list of ids, so see that it is there before making room.
    if (input.peek(values.row_bytes()).size() < values.row_bytes()) expect_rows(0);
  }
  const std::size_t step = std::max<std::size_t>(1, (std::size_t{4} << 20) / values.row_bytes());
  for (std::size_t done = 0; done < stored; done += step) {
    const std::size_t count = std::min<std::uint64_t>(step, stored - done);
    values.resize(done + count);
    const std::size_t bytes = count * values.row_bytes();
    const std::size_t got = input.read(values.data() + done * values.row_bytes(), bytes);
    if (got < bytes) expect_rows(done + got / values.row_bytes());
  }
  if (layout.big_endian) swap_bytes(values);
  if (layout.column_major) return transpose(input, values, wanted);
  return values;
}

void expect_end(Input& input, std::uint64_t rows) {
  if (rows <= input.max_rows() && !input.peek(1).empty()) {
    input.fail({"there is more data after the ", rows, " rows that the header counts"});
  }
}

}  // namespace deltaemg::formats
