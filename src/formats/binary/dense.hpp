// A binary file's header, and its values back to back, as many as the header says.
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

/// Reads the rows a part at a time. Memory follows the bytes that are there, not those that the
/// header promises.
class DenseReader {
 public:
  DenseReader(Input& input, const DenseLayout& layout);

  /// Of the rows that the caller wants.
  [[nodiscard]] std::uint64_t rows_left() const { return wanted_ - done_; }
  Matrix next(std::size_t max_rows);

 private:
  Matrix read_in_order(std::size_t count);
  Matrix gather_columns(std::size_t count);
  void expect_rows(std::uint64_t held) const;

  Input& input_;
  DenseLayout layout_;
  std::uint64_t wanted_;
  std::uint64_t done_ = 0;
  std::optional<SeekableFile> columns_;
};

/// The header of a .npy file, which may be a member of an .npz archive.
struct NpyHeader {
  std::string descr;  ///< NumPy's name for the type, such as "<f4"; empty for records.
  std::vector<std::uint64_t> shape;
  bool column_major = false;

  /// `descr` without the byte order.
  [[nodiscard]] std::string_view code() const;
  [[nodiscard]] bool big_endian() const { return descr.starts_with('>'); }
  [[nodiscard]] std::optional<Scalar> scalar() const;
};

NpyHeader read_npy_header(Input& input);
/// A header that follows its length, which takes so many bytes.
std::string read_header(Input& input, std::size_t length_bytes);
/// From "(3, 4)" or "[3, 4]".
std::vector<std::uint64_t> parse_sizes(const Input& input, std::string_view text);

/// All the rows, in batches. Returns the last. Nothing may follow them but a whole `trailer`.
VectorFile read_dense(Input& input, const DenseLayout& layout, std::uint64_t trailer = 0);
/// Throws if all of the header's rows were read and bytes remain.
void expect_end(Input& input, std::uint64_t rows);
/// Throws for a file that holds fewer rows than its header counts.
[[noreturn]] void fail_cut(const Input& input, std::uint64_t counted, std::uint64_t held);

}  // namespace deltaemg::formats
