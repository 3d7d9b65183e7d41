#include "formats/binary/dense.hpp"

#include <algorithm>
#include <array>
#include <cstring>

namespace deltaemg::formats {
namespace {

template <std::size_t Size>
void copy_columns(const Input& input, const char* columns, Matrix& rows) {
  constexpr std::size_t kBand = 64;  // Rows that stay in the cache while every column passes.
  for (std::size_t first = 0; first < rows.rows(); first += kBand) {
    input.tick();
    const std::size_t last = std::min(rows.rows(), first + kBand);
    for (std::size_t column = 0; column < rows.dim(); ++column) {
      for (std::size_t row = first; row < last; ++row) {
        std::memcpy(rows.data() + (row * rows.dim() + column) * Size,
                    columns + (column * rows.rows() + row) * Size, Size);
      }
    }
  }
}

Matrix transpose(const Input& input, const Matrix& columns) {
  constexpr std::array kCopies{copy_columns<1>, copy_columns<2>, copy_columns<4>, copy_columns<8>};
  Matrix rows(columns.type(), columns.rows(), columns.dim());
  kCopies[std::countr_zero(size_of(columns.type()))](input, columns.data(), rows);
  return rows;
}

void swap_bytes(Matrix& values) {
  const std::size_t size = size_of(values.type());
  char* const end = values.data() + values.rows() * values.row_bytes();
  for (char* value = values.data(); size > 1 && value != end; value += size) {
    std::reverse(value, value + size);
  }
}

[[noreturn]] void fail_long(const Input& input, std::uint64_t rows) {
  input.fail({"there is more data after the ", rows, " rows that the header counts"});
}

}  // namespace

std::string read_header(Input& input, std::size_t length_bytes) {
  std::uint64_t size = 0;
  input.read_all(reinterpret_cast<char*>(&size), length_bytes, "its header");
  if (size > kMaxLineBytes) input.fail({"the header claims ", size, " bytes"});
  std::string header(size, ' ');
  input.read_all(header.data(), size, "its header");
  return header;
}

std::vector<std::uint64_t> parse_sizes(const Input& input, std::string_view text) {
  std::vector<std::string_view> items;
  std::vector<std::uint64_t> sizes;
  bool sound = text.find_first_of("([") == 0 && split_vector(text, items);
  for (const std::string_view item : items) {
    const auto size = parse_integer(item.substr(0, item.find('L')));  // Python 2 wrote "3L".
    sound &= size >= 0;
    sizes.push_back(static_cast<std::uint64_t>(size.value_or(0)));
  }
  if (!sound) input.fail({"the header is damaged: ", excerpt(text), " is no list of sizes"});
  return sizes;
}

void fail_cut(const Input& input, std::uint64_t counted, std::uint64_t held) {
  input.fail({"the file is cut short: its header counts ", counted, " rows, but it holds ", held,
              held == 0 ? ""
                        : "; if it was cropped on purpose, pass " +
                              input.option("max_rows", std::to_string(held))});
}

DenseReader::DenseReader(Input& input, const DenseLayout& layout)
    : input_(input),
      layout_(layout),
      wanted_(std::min<std::uint64_t>(layout.rows, input.max_rows())) {
  input.check_shape(layout.column_major ? layout.rows : wanted_, layout.dim);
  const std::size_t row_bytes = layout.dim * size_of(layout.type);
  if (const auto bytes = input.remaining()) {
    expect_rows(*bytes / row_bytes);
  } else if (wanted_ > 0 && layout.dim > kMaxDim) {
    // One row may be as long as a list of ids, so see that it is there before making room.
    if (input.peek(row_bytes).size() < row_bytes) expect_rows(0);
  }
}

void DenseReader::expect_rows(std::uint64_t held) const {
  if (held < (layout_.column_major ? layout_.rows : wanted_)) {
    fail_cut(input_, layout_.rows, layout_.column_major ? 0 : held);
  }
}

Matrix DenseReader::read_in_order(std::size_t count) {
  Matrix values(layout_.type, input_.remaining() ? count : 0, layout_.dim);
  const std::size_t row_bytes = values.row_bytes();
  const std::size_t step = std::max<std::size_t>(1, (std::size_t{4} << 20) / row_bytes);
  for (std::size_t done = 0; done < count; done += step) {
    values.resize(std::min(done + step, count));
    const std::size_t bytes = (values.rows() - done) * row_bytes;
    const std::size_t got = input_.read(values.data() + done * row_bytes, bytes);
    if (got < bytes) expect_rows(done_ + done + got / row_bytes);
  }
  return values;
}

Matrix DenseReader::gather_columns(std::size_t count) {
  const std::size_t size = size_of(layout_.type);
  if (!columns_) {
    columns_.emplace(input_);
    expect_rows(columns_->size() / (layout_.dim * size));
    if (columns_->size() > layout_.rows * layout_.dim * size) fail_long(input_, layout_.rows);
  }
  Matrix columns(layout_.type, count, layout_.dim);
  for (std::size_t column = 0; column < layout_.dim; ++column) {
    columns_->read((column * layout_.rows + done_) * size, columns.data() + column * count * size,
                   count * size);
  }
  input_.set_fraction(static_cast<double>(done_) / static_cast<double>(wanted_));
  return columns;
}

Matrix DenseReader::next(std::size_t max_rows) {
  const std::size_t count = std::min<std::uint64_t>(max_rows, rows_left());
  // All the columns lie in order. A part of each needs a file to seek in.
  const bool scattered = layout_.column_major && count > 0 && count < layout_.rows;
  Matrix values = scattered ? gather_columns(count) : read_in_order(count);
  done_ += count;
  if (layout_.big_endian) swap_bytes(values);
  if (layout_.column_major) return transpose(input_, values);
  return values;
}

VectorFile read_dense(Input& input, const DenseLayout& layout, std::uint64_t trailer) {
  DenseReader reader(input, layout);
  const std::size_t rows = input.batch_rows(layout.dim * size_of(layout.type));
  while (reader.rows_left() > rows) input.hand_over({reader.next(rows)});
  VectorFile last{reader.next(rows)};
  if (layout.rows > input.max_rows() || input.peek(1).empty()) return last;
  for (std::size_t got = 0; trailer > 0; trailer -= got, input.skip(got)) {
    got = input.peek(std::min<std::uint64_t>(trailer, 1 << 16)).size();
    if (got == 0) input.fail({"the file is cut short in what follows its rows"});
  }
  expect_end(input, layout.rows);
  return last;
}

void expect_end(Input& input, std::uint64_t rows) {
  if (rows <= input.max_rows() && !input.peek(1).empty()) fail_long(input, rows);
}

}  // namespace deltaemg::formats
