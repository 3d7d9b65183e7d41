#include "cli/files.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "base/file.hpp"
#include "cli/interrupt.hpp"
#include "formats/input.hpp"

namespace deltaemg::cli {
namespace {

void check_count(const UserFile& file, std::string_view what, std::size_t count, std::size_t rows) {
  if (count != rows) {
    throw InvalidArgument(
        concat({file.name(), " holds ", count, " ", what, ", but there are ", rows, " vectors"}));
  }
}

/// Moves a batch's share out of `all`. Too few are reported once all the rows are counted.
template <class Value>
bool take_share(std::vector<Value>& all, std::size_t first, std::size_t count,
                std::vector<Value>& share) {
  if (all.size() < first + count) return false;
  const auto start = std::make_move_iterator(all.begin() + static_cast<std::ptrdiff_t>(first));
  share.assign(start, start + static_cast<std::ptrdiff_t>(count));
  return true;
}

}  // namespace

std::vector<std::string> input_paths(const Arguments& arguments) {
  std::vector<std::string> paths = arguments.operands();
  for (const std::string_view flag : split(kInputFlags, ' '))
    paths.push_back(arguments.text(std::string(flag)).value_or(""));
  return paths;
}

std::string prefixed(const std::string& file_flag, const std::string& name) {
  if (file_flag.empty()) return name;
  return name == "no-header" ? concat({"no-", file_flag, "-header"})
                             : concat({file_flag, "-", name});
}

void refuse_reading_flags(const Call& call, const std::string& file_flag) {
  for (const Flag& flag : reading_flags().flags) {
    if (const std::string name = prefixed(file_flag, flag.name); call.arguments.has(name))
      throw UsageError({"--", name, " says how to read a file that is not given"});
  }
}

std::optional<UserFile> UserFile::flagged(const Call& call, const std::string& flag) {
  if (const auto path = call.arguments.text(flag)) return UserFile(call, *path, flag);
  refuse_reading_flags(call, flag);
  return std::nullopt;
}

UserFile::UserFile(const Call& call, std::string path, const std::string& flag)
    : console_(&call.console), path_(std::move(path)) {
  const Arguments& given = call.arguments;
  const auto named = [&](std::string name) {
    std::ranges::replace(name, '_', '-');
    return prefixed(flag, name);
  };
  given.exclude(named("header"), named("no-header"));
  if (given.has(named("header")) || given.has(named("no-header")))
    options.header = given.has(named("header"));
  options.max_rows = given.integer(named("max-rows"));
  options.skip_lines = given.integer(named("skip-lines"));
  for (const auto& [name, member] : formats::kTextOptions)
    options.*member = given.text(named(name));
  options.calibration = flag == "queries";
  options.flags = true;
  options.option_prefix = named("");
  options.codecs = call.codecs;
  options.progress = call.run.progress;
  as_usage([&] { validate(options); });
}

Source UserFile::source() const {
  console_->end_progress();
  return path_ == "-" ? Source(Console::read_input, name()) : Source(path_);
}

void UserFile::check(const VectorFile& file) const {
  for (const std::string& note : file.notes) console_->note({name(), ": ", note});
  if (options.expected_dim && file.values.dim() != *options.expected_dim) {
    throw InvalidArgument(concat({name(), ": its vectors have dimension ", file.values.dim(),
                                  ", but the index has ", *options.expected_dim}));
  }
}

std::vector<Id> UserFile::ids(ColumnRoles roles) {
  options.remembered = std::move(roles);
  return read_ids(source(), options);
}

VectorFile UserFile::queries(ColumnRoles roles, std::size_t dim, Metric metric) {
  options.remembered = std::move(roles);
  options.expected_dim = dim;
  options.queries = true;
  VectorFile file = read_vectors(source(), options);
  console_->end_progress();
  check(file);
  if (file.metric && *file.metric != metric) {
    console_->note({name(), " is meant for ", to_string(*file.metric), ", but the index uses ",
                    to_string(metric)});
  }
  return file;
}

void read_new_rows(const Call& call, const UserFile& vectors, std::size_t batch_bytes,
                   const std::function<void(VectorFile&)>& take) {
  const auto id_file = UserFile::flagged(call, "ids");
  const auto label_file = UserFile::flagged(call, "labels");
  auto ids = id_file ? read_ids(id_file->source(), id_file->options) : std::vector<Id>();
  auto labels = label_file ? read_labels(label_file->source(), label_file->options)
                           : std::vector<std::string>();
  std::size_t rows = 0;
  read_batches(vectors.source(), vectors.options, batch_bytes, [&](VectorFile& batch) {
    vectors.check(batch);
    // Beside --ids, the file's own are not the index's, so those of a later file must replace
    // nothing.
    if (id_file && !batch.ids.empty()) batch.roles.id_choice = ColumnRoles::IdChoice::guessed;
    const std::size_t count = batch.values.rows();
    const std::size_t first = std::exchange(rows, rows + count);
    if ((!id_file || take_share(ids, first, count, batch.ids)) &&
        (!label_file || take_share(labels, first, count, batch.labels))) {
      take(batch);
    }
  });
  call.console.end_progress();
  if (id_file) check_count(*id_file, "ids", ids.size(), rows);
  if (label_file) check_count(*label_file, "labels", labels.size(), rows);
}

VectorFile read_all_new_rows(const Call& call, const UserFile& vectors) {
  VectorFile file;
  read_new_rows(call, vectors, SIZE_MAX, [&](VectorFile& all) { file = std::move(all); });
  return file;
}

void check_output(const Call& call, const std::string& path) {
  namespace fs = std::filesystem;
  std::error_code ignored;
  if (fs::is_other(path, ignored)) return;  // Opening a pipe twice would end its reader.
  for (const std::string& input : input_paths(call.arguments)) {
    if (fs::equivalent(input, path, ignored))
      throw UsageError({"the output ", path, " is also an input"});
  }
  const WritingFile writing;
  const AtomicWriter trial(path);
}

void write_file(const std::string& path, const std::function<void(const ByteSink&)>& write) {
  std::error_code ignored;
  std::optional<WritingFile> writing;
  if (!std::filesystem::is_other(path, ignored)) writing.emplace();  // A pipe may block for ever.
  AtomicWriter file(path);
  write([&](std::string_view bytes) {
    if (Interrupt::requested()) throw Cancelled();
    file.write(bytes);
  });
  file.commit();
}

Index load_index(const Call& call, bool mmap) {
  return Index::load(call.arguments.operands().front(),
                     {.mmap = mmap,
                      .threads = call.run.threads,
                      .progress = call.run.progress,
                      .memory = mmap ? std::nullopt : call.memory});
}

}  // namespace deltaemg::cli
