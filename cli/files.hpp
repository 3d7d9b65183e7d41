// The files that commands name: how to read them, and writing them. "-" is standard input.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "deltaemg/index.hpp"

namespace deltaemg::cli {

/// The flags whose value is a file to read.
inline constexpr std::string_view kInputFlags = "ids labels keys allow filters truth queries";
/// The operands, and the values of those flags.
std::vector<std::string> input_paths(const Arguments& arguments);

/// How to read the command's vectors.
FlagGroup reading_flags();
/// A reading flag for the file of another flag, with that one's name in front: --truth-format.
std::string prefixed(const std::string& file_flag, const std::string& name);
/// Throws if a flag says how to read a file that is not given.
void refuse_reading_flags(const Call& call, const std::string& file_flag);

/// A file and how to read it. Making one checks its flags, and reads nothing.
class UserFile {
 public:
  /// Without a flag, it holds the command's vectors.
  UserFile(const Call& call, std::string path, const std::string& flag = "");
  /// The file that `flag` names, if it is given.
  static std::optional<UserFile> flagged(const Call& call, const std::string& flag);

  [[nodiscard]] std::string name() const { return path_ == "-" ? "standard input" : path_; }
  [[nodiscard]] Source source() const;
  /// Prints the notes on what was read, and checks its dimension against the expected one.
  void check(const VectorFile& file) const;
  /// These take the columns as an index remembers them.
  [[nodiscard]] std::vector<Id> ids(ColumnRoles roles);
  [[nodiscard]] VectorFile queries(ColumnRoles roles, std::size_t dim, Metric metric);

  ReadOptions options;

 private:
  Console* console_;
  std::string path_;
};

/// The vectors that `build` and `add` store, in batches of about `batch_bytes`, with any --ids and
/// --labels, which are read whole.
void read_new_rows(const Call& call, const UserFile& vectors, std::size_t batch_bytes,
                   const std::function<void(VectorFile&)>& take);
VectorFile read_all_new_rows(const Call& call, const UserFile& vectors);

/// Throws now, rather than after the work, if `path` is one of the inputs or cannot be written.
void check_output(const Call& call, const std::string& path);
/// Atomically.
void write_file(const std::string& path, const std::function<void(const ByteSink&)>& write);

/// The first operand.
Index load_index(const Call& call, bool mmap);

}  // namespace deltaemg::cli
