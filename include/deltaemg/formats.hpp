// Readers of users' vector files, and writers of results. Link deltaemg::formats.
#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "deltaemg/attributes.hpp"
#include "deltaemg/error.hpp"
#include "deltaemg/options.hpp"
#include "deltaemg/vectors.hpp"

namespace deltaemg {

/// Beside these, a file may hold kMaxVectors rows of kMaxDim values.
inline constexpr std::size_t kMaxLineBytes = std::size_t{16} << 20;
inline constexpr std::size_t kMaxLabelBytes = std::size_t{1} << 20;
inline constexpr std::size_t kMaxJsonDepth = 64;

/// The type of a file's values. Text is read as float32, or, where that would change the
/// neighbours, as float64.
enum class Scalar : std::uint8_t {
  uint8,
  int8,
  uint16,
  int16,
  uint32,
  int32,
  uint64,
  int64,
  float16,
  float32,
  float64,
  bfloat16,
};

[[nodiscard]] std::size_t size_of(Scalar type) noexcept;
/// NumPy's name for the type.
[[nodiscard]] std::string_view to_string(Scalar type) noexcept;

/// Values that lie row after row, in the machine's byte order.
class Matrix {
 public:
  Matrix() = default;
  /// The values start undefined.
  Matrix(Scalar type, std::size_t rows, std::size_t dim);

  [[nodiscard]] Scalar type() const noexcept { return type_; }
  [[nodiscard]] std::size_t rows() const noexcept { return rows_; }
  [[nodiscard]] std::size_t dim() const noexcept { return dim_; }
  [[nodiscard]] std::size_t row_bytes() const noexcept { return dim_ * size_of(type_); }
  [[nodiscard]] char* data() noexcept { return data_.get(); }
  [[nodiscard]] const char* data() const noexcept { return data_.get(); }

  /// Keeps the values of the rows that remain. Growing row by row takes linear time.
  void resize(std::size_t rows);
  /// The rows, for an index. Integers wider than a byte are first turned into floats.
  [[nodiscard]] VectorsView as_vectors();

 private:
  struct Free {
    void operator()(char* memory) const noexcept;
  };
  std::unique_ptr<char, Free> data_;
  Scalar type_ = Scalar::float32;
  std::size_t rows_ = 0;
  std::size_t capacity_ = 0;
  std::size_t dim_ = 0;
};

/// What a vector file holds.
struct VectorFile {
  Matrix values;
  std::vector<Id> ids{};              ///< Empty, or one a row.
  std::vector<std::string> labels{};  ///< Empty, or one a row, in UTF-8.
  std::optional<Metric> metric{};     ///< Where the file names one.
  std::vector<std::string> notes{};   ///< What the reader left out, such as a title or a column.
  std::vector<std::string> keys{};    ///< One a row, where `key_column` was given.
  std::vector<Column> attributes{};   ///< Those that `attributes` named, in that order.
  /// A distance that the file names and no Metric stands for, such as "hamming"; or empty.
  std::string unknown_metric{};
  /// The columns that were used. One without a name goes by its position and the table's width, as
  /// in "2/5". An id or label of "none" was switched off.
  ColumnRoles roles{};

  [[nodiscard]] Rows rows() const {
    return {.ids = ids, .labels = labels, .keys = keys, .attributes = attributes, .roles = &roles};
  }
};

/// Puts up to `size` bytes at `out` and returns how many: 0 only at the end. It may throw.
using ByteSource = std::function<std::size_t(char* out, std::size_t size)>;
/// Takes all the bytes, or throws.
using ByteSink = std::function<void(std::string_view bytes)>;

/// An open 2-D dataset of numbers.
struct Hdf5Dataset {
  std::uint64_t rows = 0;
  std::uint64_t dim = 0;
  /// The most values that its bytes in the file can unpack to; nothing if they lie in other files.
  std::optional<std::uint64_t> stored_values{};
  std::function<Matrix(std::size_t first_row, std::size_t count)> read{};
};

/// An open HDF5 file.
struct Hdf5File {
  std::vector<std::string> datasets;  ///< The names of those at the root.
  std::string distance;               ///< The root's attribute of that name, or empty.
  std::function<Hdf5Dataset(const std::string& dataset)> open{};
};

/// An open zip archive.
struct ZipFile {
  std::vector<std::string> members;
  /// A member's bytes. By their end, it has thrown FormatError unless they match their checksum.
  std::function<ByteSource(const std::string& member)> open;
};

/// One column of a file that stores its columns' types.
struct Field {
  std::string name;
  std::optional<ColumnType> type{};     ///< Where its values can be attributes.
  bool vectors = false;                 ///< Whether each row has a list of numbers.
  std::optional<std::uint64_t> rows{};  ///< Where the fields may differ in length.
  bool index = false;                   ///< pandas' index, which is not guessed to be a coordinate.
};

/// Some rows of such a file.
struct FieldRows {
  Matrix values;
  std::vector<Column> columns{};
};

/// An open Parquet or Arrow file, or a folder of them.
struct ColumnarFile {
  std::vector<Field> fields;
  /// The next rows: at most `max_rows`, and none only at the end. `values` are the fields of the
  /// coordinates: one of vectors, or any of numbers. With none, a row has one value that means
  /// nothing. Both lists are the same in every call. A column whose type cannot hold these rows may
  /// come as strings.
  std::function<FieldRows(std::span<const std::size_t> values, std::span<const std::size_t> columns,
                          std::size_t max_rows)>
      read;
  std::function<double()> fraction_read{};
};

/// The formats that rest on other libraries. A file that needs a missing one is refused.
struct Codecs {
  /// Turns gzip bytes into plain ones. The readers know gzip by its first bytes.
  std::function<ByteSource(ByteSource compressed)> gunzip{};
  std::function<Hdf5File(const std::filesystem::path& path)> open_hdf5{};
  /// Parquet and Arrow, told apart by their first bytes. Only the Python package supplies this.
  std::function<ColumnarFile(const std::filesystem::path& path)> open_columnar{};
  std::function<ZipFile(const std::filesystem::path& path)> open_zip{};  ///< For .npz.

  /// zlib, libzip and libhdf5, each if the library was built with it.
  [[nodiscard]] static Codecs built_in();
};

/// A file's name and first bytes tell its format, and a table's layout is worked out from its
/// text. Where that is in doubt, the error names the option that settles it. An option that the
/// format has no use for is refused.
///
/// A column is given by its name in the header, its key in JSON, or its position from 1.
struct ReadOptions {
  /// An extension without the dot, "idx", "glove" or "word2vec" (binary).
  std::optional<std::string> format{};
  std::optional<std::int64_t> max_rows{};  ///< Read only the first rows.
  std::optional<std::string> dataset{};    ///< In HDF5, .npz and .safetensors.

  std::optional<bool> header{};               ///< Whether the first row names the columns.
  std::optional<std::int64_t> skip_lines{};   ///< Lines above the table.
  std::optional<std::string> id_column{};     ///< A column, or "none".
  std::optional<std::string> label_column{};  ///< A column, or "none".
  /// The coordinates: columns and ranges such as "2-5,9" or "3-", or one column of whole vectors.
  std::optional<std::string> columns{};
  std::optional<std::string> delimiter{};  ///< One character, "tab" or "space".
  std::optional<std::string> decimal{};    ///< "." or ",".
  std::optional<std::string> encoding{};   ///< Any that iconv knows, such as "cp1252".

  /// The dimension that the caller expects. It settles whether a column is a coordinate.
  std::optional<std::size_t> expected_dim{};
  bool queries = false;         ///< In HDF5, take "test" by default rather than "train".
  bool flags = false;           ///< Errors say `--id-column 1` rather than `id_column="1"`.
  std::string option_prefix{};  ///< Put before an option's name in errors, such as "truth_".
  Codecs codecs = Codecs::built_in();
  ProgressCallback progress{};

  std::optional<std::string> key_column{};  ///< The column of the rows' keys.
  /// Columns, parted by commas. A type may follow one, as in "year,zip:string"; or else it is that
  /// of the file, or the narrowest that fits its text.
  std::optional<std::string> attributes{};
  /// The vectors are sample queries, so take "learn" by default where there is such a dataset.
  bool calibration = false;
  /// "dmy", "mdy" or "ymd", for attributes such as 01/02/2024 whose column does not show which.
  std::optional<std::string> date_order{};
  /// An earlier file's roles, as `Index::roles` gives them. Where no option says otherwise, each of
  /// its columns that this file has keeps its role. Queries take only the coordinates. A type may
  /// follow an attribute's name.
  ColumnRoles remembered{};
  /// The rows go into a Store. Their ids, which may then be any text, come as keys unless they have
  /// others. Their labels are their texts, for which a column such as "text" is guessed first.
  bool for_store = false;
};

/// Where a reader takes its bytes: a file, a pipe, or a stream; for Parquet and Arrow, also a
/// folder. It is read once, front to back.
struct Source {
  /// A path, or a string that is one.
  template <std::convertible_to<std::filesystem::path> Path>
  Source(const Path& file) : path(file) {}  // NOLINT(*-explicit-*)
  /// `name` is for messages, and its extension counts.
  Source(ByteSource bytes, std::filesystem::path name)
      : path(std::move(name)), stream(std::move(bytes)) {}

  std::filesystem::path path;
  ByteSource stream;
  /// Whether `stream` would return without waiting. With this, lines of text are handed over as
  /// they arrive: a batch ends wherever the stream pauses, and the last may be empty.
  std::function<bool()> is_ready{};
};

/// Throws InvalidArgument where the options are wrong whatever the file.
void validate(const ReadOptions& options);

/// The readers throw FormatError for a file that is damaged, in doubt or past a limit,
/// InvalidArgument for a wrong option, and IoError.
[[nodiscard]] VectorFile read_vectors(const Source& source, const ReadOptions& options = {});
/// The same rows, handed to `take` in batches of about `batch_bytes`, so that memory does not grow
/// with the file. `take` may change a batch, or move from it. Only a file without rows gives an
/// empty batch. Each note comes once, with any batch.
///
/// Every batch has the same type of values, and ids, labels, keys and attributes alike. Where the
/// file does not declare them, the first batch settles them, and a later row that does not fit is
/// an error. Ids that repeat only in a later batch are passed on.
void read_batches(const Source& source, const ReadOptions& options, std::size_t batch_bytes,
                  const std::function<void(VectorFile&)>& take);
/// The columns that `options.attributes` names, or else the remembered ones, with each row's id or
/// key, for `set_attributes`. The file needs no vectors, and none are read.
[[nodiscard]] VectorFile read_attributes(const Source& source, const ReadOptions& options);
/// A list of ids: one row or column in any format, or the id column of a wider table.
[[nodiscard]] std::vector<Id> read_ids(const Source& source, const ReadOptions& options = {});
/// A text file with one label a line, taken as it stands.
[[nodiscard]] std::vector<std::string> read_labels(const Source& source,
                                                   const ReadOptions& options = {});
/// The same, in batches that are not empty.
void read_label_batches(const Source& source, const ReadOptions& options,
                        const std::function<void(std::vector<std::string>&)>& take);
/// The true neighbours, as int64 with a row for each query, nearest first and padded with -1: a
/// matrix in any format, "neighbors" in HDF5, or what `write_neighbors` wrote.
[[nodiscard]] Matrix read_truth(const Source& source, const ReadOptions& options = {});

enum class ResultFormat : std::uint8_t { csv, jsonl, npy, ivecs };

/// From a name such as "csv" or ".CSV". Throws InvalidArgument, listing the valid names.
[[nodiscard]] ResultFormat parse_result_format(std::string_view name);

/// What is written of each row after its key. An attribute whose name is taken gets an underscore.
struct RowContents {
  std::optional<std::span<const std::optional<std::string>>> texts{};
  std::span<const Column> attributes{};
};

/// The answers to a batch. Query i's lie at [offsets[i], offsets[i + 1]).
struct Neighbors {
  std::span<const std::size_t> offsets{};
  std::span<const Id> ids{};  ///< Text formats leave out the padding, -1.
  std::span<const float> distances{};
  std::span<const std::string> labels{};  ///< Empty, or one an id.
  std::span<const float> error_bound{};   ///< Empty, or one a query.
  Rows queries{};                         ///< The ids and labels that the queries came with.
  bool labelled = false;                  ///< Keep the place for labels even without any hit.
  std::span<const std::string> keys{};    ///< Empty, or one an id.
  bool keyed = false;                     ///< Keep the place for keys even without any hit.
  /// A store's hits have these. Text formats then write no ids, and need none.
  std::optional<std::span<const double>> scores{};
  RowContents contents{};
  std::size_t first_query = 0;  ///< So many were written before, and CSV's header with them.
  bool names_queries = false;   ///< Whether CSV has the queries' ids, labels and keys too.
};

/// .npy and .ivecs hold the ids alone, with short rows padded by -1.
void write_neighbors(const ByteSink& sink, ResultFormat format, const Neighbors& neighbors);

/// Rows of a store.
struct Listing {
  std::span<const std::string> keys{};
  RowContents contents{};
  std::optional<VectorsView> vectors{};
  bool has_header = true;  ///< Of CSV.
};

/// As CSV or JSON Lines.
void write_rows(const ByteSink& sink, ResultFormat format, const Listing& rows);

/// `text` with control characters and invalid UTF-8 spelled out, so that a terminal only shows it.
[[nodiscard]] std::string printable(std::string_view text);

}  // namespace deltaemg
