// One file being read: its unpacked bytes, the caller's options, and the wording of errors.
#pragma once

#include <array>
#include <cstdint>
#include <cstdio>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "base/file.hpp"
#include "deltaemg/formats.hpp"
#include "formats/numbers.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {

/// For ids and truth, text is read as int64.
enum class Purpose : std::uint8_t { vectors, ids, truth };

inline constexpr std::string_view kNoId =
    " is not an id: a whole number from 0 to 2^63 - 1, with all its digits";

/// The options whose values are text.
inline constexpr std::array<std::pair<const char*, std::optional<std::string> ReadOptions::*>, 11>
    kTextOptions{{{"format", &ReadOptions::format},
                  {"dataset", &ReadOptions::dataset},
                  {"id_column", &ReadOptions::id_column},
                  {"label_column", &ReadOptions::label_column},
                  {"key_column", &ReadOptions::key_column},
                  {"attributes", &ReadOptions::attributes},
                  {"date_order", &ReadOptions::date_order},
                  {"columns", &ReadOptions::columns},
                  {"delimiter", &ReadOptions::delimiter},
                  {"decimal", &ReadOptions::decimal},
                  {"encoding", &ReadOptions::encoding}}};

/// How the caller would set an option: `--id-column 1`, or `id_column="1"`.
std::string spell_option(const ReadOptions& options, std::string_view name,
                         std::string_view value = {});

/// Where a reader leaves each batch but the last, which it returns.
struct Batching {
  std::size_t bytes = std::numeric_limits<std::size_t>::max();
  std::function<void(VectorFile&)> take{};
};

using OwnedFile = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;

class Input {
 public:
  /// Checks the options first.
  Input(const Source& source, const ReadOptions& options, Purpose purpose, Batching batching = {});
  /// One array of an archive.
  Input(const Input& archive, std::string_view name, ByteSource bytes);

  /// The next `size` bytes, or all that remain, without taking them. Memory follows the bytes that
  /// are there.
  std::string_view peek(std::size_t size);
  /// As `peek`, but a source that pauses after a line's end is not waited for. Any other wait comes
  /// after a call of `before_waiting`.
  std::string_view glance(std::size_t size, const std::function<void()>& before_waiting = {});
  /// Whether its lines are handed over as they arrive.
  [[nodiscard]] bool is_live() const { return is_ready_ != nullptr; }
  /// Whether it is live, and the next line has not yet arrived.
  [[nodiscard]] bool pauses() const { return is_live() && !has_line() && would_wait(); }
  [[nodiscard]] bool ended() const { return ended_; }
  /// Takes bytes that `peek` has shown.
  void skip(std::size_t size) { position_ += size; }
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
  /// A folder has no bytes.
  [[nodiscard]] bool is_folder() const { return folder_; }

  [[nodiscard]] std::size_t batch_bytes() const { return batching_.bytes; }
  /// How many rows of that size make a batch.
  [[nodiscard]] std::size_t batch_rows(std::size_t row_bytes) const;
  /// Hands over a batch that more rows will follow.
  void hand_over(VectorFile batch) const;
  /// Whether that has not returned, so that an error is the caller's own.
  [[nodiscard]] bool taking() const { return taking_; }
  /// Tells the caller, with the next batch, what was left out.
  void note(Pieces text) const { notes_.push_back(concat(text)); }
  [[nodiscard]] std::vector<std::string> take_notes() const { return std::exchange(notes_, {}); }

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  /// In lower case, without the dot, any ".gz", and big-ann-benchmarks' ".crop_nb_N".
  [[nodiscard]] std::string extension() const;
  [[nodiscard]] const ReadOptions& options() const { return options_; }
  /// The first option that is set, and is not among those `taken`; or empty.
  [[nodiscard]] std::string_view useless_option(std::string_view taken) const;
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

  /// From now on, messages count lines rather than rows.
  void count_lines() { unit_ = "line "; }
  [[nodiscard]] std::string place(std::size_t number) const { return concat({unit_, number}); }
  /// These throw FormatError, with the file's name in front.
  [[noreturn]] void fail(Pieces cause) const;
  [[noreturn]] void fail_at(std::size_t number, Pieces cause) const;
  void check_shape(std::uint64_t rows, std::uint64_t dim) const;
  /// Throws InvalidArgument.
  [[noreturn]] void refuse(std::string_view option_name, Pieces cause) const;
  [[nodiscard]] std::string option(std::string_view name, std::string_view value = {}) const {
    return spell_option(options_, name, value);
  }

 private:
  friend class SeekableFile;

  void open();
  void unpack();
  std::size_t fetch(char* out, std::size_t size);
  [[nodiscard]] bool has_line() const { return buffer_.find('\n', position_) != std::string::npos; }
  [[nodiscard]] bool would_wait() const { return !ended_ && !(*is_ready_)(); }

  std::filesystem::path path_;
  const ReadOptions& options_;
  Purpose purpose_;
  Batching batching_;
  const Input* archive_ = nullptr;
  OwnedFile file_{nullptr, std::fclose};
  std::string_view unit_ = "row ";
  mutable std::vector<std::string> notes_;
  bool folder_ = false;
  bool skips_vectors_ = false;
  std::optional<double> fraction_;
  std::optional<std::uint64_t> raw_size_;
  std::uint64_t raw_done_ = 0;
  bool compressed_ = false;
  bool ended_ = false;
  bool failed_ = false;
  mutable bool taking_ = false;
  ByteSource bytes_;
  const std::function<bool()>* is_ready_ = nullptr;
  std::string buffer_;
  std::size_t position_ = 0;
  std::size_t step_ = 512;  ///< How much to ask for at once: small files need small buffers.
};

/// The rest of an Input, for a format that cannot be read front to back. A pipe, a stream or a gzip
/// file is copied to a temporary file. Nothing is left in the Input.
class SeekableFile {
 public:
  explicit SeekableFile(Input& input);

  /// Of the input, or of its copy.
  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] std::uint64_t size() const { return file_->size() - start_; }
  void read(std::uint64_t at, char* to, std::size_t n) const { file_->read(start_ + at, to, n); }

 private:
  std::filesystem::path path_;
  std::unique_ptr<const char, int (*)(const char*)> temporary_{nullptr, std::remove};
  std::optional<InputFile> file_;
  std::uint64_t start_ = 0;
};

}  // namespace deltaemg::formats
