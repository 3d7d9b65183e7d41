// The files that commands name: their flags, and reading and writing them. "-" is standard input.
#pragma once

#include <array>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "deltaemg/index.hpp"

namespace deltaemg::cli {

/// The flags whose value is a file to read.
inline constexpr std::array kInputFlags{"ids", "labels", "keys", "allow", "truth", "queries"};

/// How to read the command's vectors.
FlagGroup reading_flags();
/// The same for the file of another flag, with that flag's name in front: --truth-format.
FlagGroup reading_flags_for(const std::string& file_flag);

/// A file and how to read it. Making one checks its flags, and reads nothing.
class UserFile {
 public:
  /// The command's vectors.
  static UserFile operand(const Call& call, std::size_t index);
  /// The file that `flag` names, if it is given.
  static std::optional<UserFile> flagged(const Call& call, const std::string& flag);
  UserFile(const Call& call, std::string path, const std::string& flag);

  /// The same file, with its columns taken as the index remembers them.
  [[nodiscard]] UserFile like(ColumnRoles roles) const;

  /// `dim` is the index's, which the vectors must have.
  [[nodiscard]] VectorFile vectors(std::optional<std::size_t> dim = {}) const;
  [[nodiscard]] VectorFile queries(const Index& index) const {
    return like(index.roles()).queries(index.dim(), index.metric());
  }
  [[nodiscard]] VectorFile queries(std::size_t dim, Metric metric) const;
  /// Queries to calibrate on: "learn" rather than "test", where the file has both.
  [[nodiscard]] VectorFile sample(const Index& index) const;
  /// The vectors in batches of about `batch_bytes`: see `read_batches`.
  void batches(std::size_t batch_bytes, const std::function<void(VectorFile&)>& take) const;
  [[nodiscard]] std::vector<Id> ids() const;
  [[nodiscard]] std::vector<std::string> labels() const;
  [[nodiscard]] Matrix truth() const;
  [[nodiscard]] VectorFile attributes() const;
  [[nodiscard]] std::string name() const { return path_ == "-" ? "standard input" : path_; }

 private:
  [[nodiscard]] Source source() const;
  /// Prints the notes, and checks the dimension.
  void check(const VectorFile& file, std::optional<std::size_t> dim) const;
  [[nodiscard]] VectorFile read(const ReadOptions& options) const;

  Console* console_;
  std::string path_;
  ReadOptions options_;
};

/// Throws if a flag says how to read a file that is not given.
void refuse_reading_flags(const Call& call, const std::string& file_flag);

/// The vectors that `build` and `add` store, with their ids, labels, keys and attributes.
class NewRows {
 public:
  static std::vector<FlagGroup> flags();
  NewRows(const Call& call, std::size_t operand);
  /// For a new index, or to add to that one.
  [[nodiscard]] VectorFile read(const Index* index = nullptr) const;
  /// For a new index, in batches of about `batch_bytes`. --ids and --labels are read whole.
  void read_batches(std::size_t batch_bytes, const std::function<void(VectorFile&)>& take) const;

 private:
  void prepare_for_new_index(VectorFile& file) const;

  bool metric_given_;
  UserFile vectors_;
  std::optional<UserFile> ids_;
  std::optional<UserFile> labels_;
};

/// Throws now, rather than after the work, if `path` is one of the inputs or cannot be written.
void check_output(const Call& call, const std::string& path);
/// Atomically.
void write_file(const std::string& path, const std::function<void(const ByteSink&)>& write);

/// The first operand.
Index load_index(const Call& call, bool mmap);
void update_index(const Call& call, const std::function<void(Index&)>& change);

}  // namespace deltaemg::cli
