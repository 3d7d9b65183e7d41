// One file being read: its unpacked bytes, the caller's options, and the wording of errors.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

#include "deltaemg/formats.hpp"
#include "formats/numbers.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {

/// For ids and truth, text is read as int64.
enum class Purpose : std::uint8_t { vectors, ids, truth };

/// Owns a file descriptor.
struct Descriptor {
  Descriptor() = default;
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor();

  int number = -1;
};

/// How the caller would set an option: `--id-column 1`, or `id_column="1"`.
std::string spell_option(const ReadOptions& options, std::string_view name,
                         std::string_view value = {});

/// Where a reader leaves each batch but the last, which it returns.
struct Batching {
  std::size_t bytes = std::numeric_limits<std::size_t>::max();
  std::function<void(VectorFile&)> take{};
};

/// Whether first bytes like gzip's mean gzip. In a bare array they are values.
enum class Packing : std::uint8_t { detect, plain };

class Input {
 public:
  Input(const Source& source, const ReadOptions& options, Purpose purpose, Batching batching = {},
        Packing packing = Packing::detect);

  /// The next `size` bytes, or all that remain, without taking them. Memory follows the bytes that
  /// are there.
  std::string_view peek(std::size_t size);
  /// Takes bytes that `peek` has shown.
  void skip(std::size_t size);
  /// Returns less than `size` only at the end.
  std::size_t read(char* out, std::size_t size);
  /// Throws unless all of `what` is there.
  void read_all(char* out, std::size_t size, std::string_view what);
  /// Known only for a regular file that is not compressed.
  [[nodiscard]] std::optional<std::uint64_t> remaining() const;
  /// Whether fetching bytes threw, after which nothing more may be read.
  [[nodiscard]] bool failed() const { return failed_; }
  /// Reports progress. Throws Cancelled.
  void tick() const;
  /// For a reader that does not take the bytes in order: how far it is.
  void set_fraction(double fraction) { fraction_ = fraction; }
  /// The open file, where `remaining` is known.
  [[nodiscard]] int descriptor() const { return file_.number; }
  [[nodiscard]] std::uint64_t position() const { return *raw_size_ - *remaining(); }
  /// Leaves the rest to a reader that seeks.
  void abandon();
  /// A folder has no bytes.
  [[nodiscard]] bool is_folder() const { return folder_; }

  [[nodiscard]] std::size_t batch_bytes() const { return batching_.bytes; }
  /// How many rows of that size make a batch.
  [[nodiscard]] std::size_t batch_rows(std::size_t row_bytes) const;
  /// Hands over a batch that more rows will follow.
  void hand_over(VectorFile batch) const { batching_.take(batch); }
  /// Hands over the values, and leaves `values` without rows.
  void hand_over_values(Matrix& values) const;

  [[nodiscard]] const std::filesystem::path& path() const { return source_.path; }
  /// In lower case, without the dot, any ".gz", and big-ann-benchmarks' ".crop_nb_N".
  [[nodiscard]] std::string extension() const;
  [[nodiscard]] const ReadOptions& options() const { return options_; }
  [[nodiscard]] Purpose purpose() const { return purpose_; }
  /// From now on only the rows' ids, keys and attributes are wanted, and they need no vectors.
  void skip_vectors() { skips_vectors_ = true; }
  [[nodiscard]] bool skips_vectors() const { return skips_vectors_; }
  /// The most rows that the caller wants.
  [[nodiscard]] std::size_t max_rows() const;
  /// The most values that a row of text may hold.
  [[nodiscard]] std::size_t max_text_dim() const {
    return purpose_ == Purpose::vectors ? kMaxDim : kMaxItems;
  }

  /// These throw FormatError, with the file's name in front.
  [[noreturn]] void fail(Pieces cause) const;
  [[noreturn]] void fail_at(std::size_t line, Pieces cause) const;
  void check_shape(std::uint64_t rows, std::uint64_t dim) const;
  /// Throws InvalidArgument.
  [[noreturn]] void refuse(std::string_view option_name, Pieces cause) const;
  [[nodiscard]] std::string option(std::string_view name, std::string_view value = {}) const {
    return spell_option(options_, name, value);
  }

 private:
  void open();
  void unpack();
  std::size_t read_raw(char* out, std::size_t size);

  const Source& source_;
  const ReadOptions& options_;
  Purpose purpose_;
  Batching batching_;
  Descriptor file_;
  bool folder_ = false;
  bool skips_vectors_ = false;
  std::optional<double> fraction_;
  std::optional<std::uint64_t> raw_size_;
  std::uint64_t raw_done_ = 0;
  bool compressed_ = false;
  bool ended_ = false;
  bool failed_ = false;
  ByteSource bytes_;
  std::string buffer_;
  std::size_t position_ = 0;
  std::size_t step_ = 512;  ///< How much to ask for at once: small files need small buffers.
};

}  // namespace deltaemg::formats
