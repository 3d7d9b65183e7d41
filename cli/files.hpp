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
inline constexpr std::string_view kInputFlags = "ids labels texts keys allow filters truth queries";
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
  /// Whether its bytes come as another program writes them.
  [[nodiscard]] bool is_pipe() const;
  /// Of a pipe. Its lines are handed over as they arrive.
  [[nodiscard]] Source live_source() const;
  /// For rows that go into a store, with --text-column.
  void read_for_store(const Call& call);
  /// Prints the notes on what was read, and checks its dimension against the expected one.
  void check(const VectorFile& file) const;
  /// These take the columns as an index remembers them.
  [[nodiscard]] std::vector<Id> ids(ColumnRoles roles);
  [[nodiscard]] VectorFile queries(ColumnRoles roles, std::size_t dim, Metric metric);
  /// The same in batches: if `live`, as they arrive, and otherwise all in one.
  void take_queries(ColumnRoles roles, std::size_t dim, Metric metric, bool live,
                    const std::function<void(VectorFile&)>& take);

  ReadOptions options;

 private:
  Console* console_;
  std::string path_;
};

/// The vectors that `build` and `add` store, in batches of about `batch_bytes`, with any --ids,
/// --keys, --labels and --texts, which are read whole. A store's texts come as labels.
void read_new_rows(const Call& call, const UserFile& vectors, std::size_t batch_bytes,
                   const std::function<void(VectorFile&)>& take);
VectorFile read_all_new_rows(const Call& call, const UserFile& vectors);

/// Throws now, rather than after the work, if `path` is one of the inputs or cannot be written.
void check_output(const Call& call, const std::string& path);
/// Atomically.
void write_file(const std::string& path, const std::function<void(const ByteSink&)>& write);

/// --output and --output-format. Making one checks them.
class Output {
 public:
  explicit Output(const Call& call);

  [[nodiscard]] bool is_text() const {
    return format == ResultFormat::csv || format == ResultFormat::jsonl;
  }
  [[nodiscard]] bool is_standard() const { return path_ == "-"; }
  /// A file is written atomically, and standard output at once.
  void write(const std::function<void(const ByteSink&)>& fill) const;

  ResultFormat format;

 private:
  Console* console_;
  std::string path_;
};

/// The first operand.
Index load_index(const Call& call, bool mmap);

}  // namespace deltaemg::cli
