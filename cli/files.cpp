#include "cli/files.hpp"

#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <utility>

#include "base/file.hpp"
#include "cli/interrupt.hpp"
#include "deltaemg/store.hpp"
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

/// Lines that come within this time of the first are judged together, as a file's are.
constexpr std::chrono::milliseconds kFirstLinesWait{50};
constexpr std::size_t kLiveBatchBytes = std::size_t{4} << 20;

std::vector<std::string> lines_of(const std::optional<UserFile>& file) {
  return file ? read_labels(file->source(), file->options) : std::vector<std::string>();
}

ResultFormat result_format(const Arguments& arguments) {
  const std::string output = arguments.text("output").value_or("-");
  const std::string extension =
      output == "-" ? "csv" : std::filesystem::path(output).extension().string();
  if (extension.empty() && !arguments.has("output-format")) {
    throw UsageError({output, " has no extension to tell its format; pass --output-format"});
  }
  return as_usage(
      [&] { return parse_result_format(arguments.text("output-format").value_or(extension)); });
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
  if (path_ != "-") return path_;
  return {std::bind_front(Console::read_from, STDIN_FILENO, name()), name()};
}

bool UserFile::is_pipe() const {
  struct stat status {};
  const int failed = path_ == "-" ? ::fstat(STDIN_FILENO, &status) : ::stat(path_.c_str(), &status);
  return failed == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode);
}

Source UserFile::live_source() const {
  using Clock = std::chrono::steady_clock;
  console_->end_progress();
  std::shared_ptr<std::FILE> owned;
  if (path_ != "-") {
    formats::OwnedFile file(std::fopen(path_.c_str(), "rbe"), std::fclose);
    if (Interrupt::requested()) throw Cancelled();
    if (!file) throw_errno("open", path_);
    owned = std::move(file);
  }
  const int descriptor = owned ? fileno(owned.get()) : STDIN_FILENO;
  Source source(std::bind_front(Console::read_from, descriptor, name()), name());
  // The first call comes before the first byte.
  source.is_ready = [descriptor, owned, until = std::optional<Clock::time_point>()]() mutable {
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(until.value_or(Clock::now()) - Clock::now());
    pollfd waiting{.fd = descriptor, .events = POLLIN, .revents = 0};
    const int ready = ::poll(&waiting, 1, until ? std::max(static_cast<int>(left.count()), 0) : -1);
    if (!until) until = Clock::now() + kFirstLinesWait;
    return ready != 0;
  };
  return source;
}

void UserFile::read_for_store(const Call& call) {
  options.for_store = true;
  options.label_column = call.arguments.text("text-column");
}

void UserFile::check(const VectorFile& file) const {
  for (const std::string& note : file.notes) console_->note({name(), ": ", note});
  if (options.expected_dim && file.values.dim() != *options.expected_dim) {
    throw InvalidArgument(
        concat({name(), ": its vectors have dimension ", file.values.dim(), ", but the ",
                options.for_store ? "store" : "index", " has ", *options.expected_dim}));
  }
}

std::vector<Id> UserFile::ids(ColumnRoles roles) {
  options.remembered = std::move(roles);
  return read_ids(source(), options);
}

VectorFile UserFile::queries(ColumnRoles roles, std::size_t dim, Metric metric) {
  VectorFile file;
  take_queries(std::move(roles), dim, metric, false,
               [&](VectorFile& all) { file = std::move(all); });
  return file;
}

void UserFile::take_queries(ColumnRoles roles, std::size_t dim, Metric metric, bool live,
                            const std::function<void(VectorFile&)>& take) {
  options.remembered = std::move(roles);
  options.expected_dim = dim;
  options.queries = true;
  if (live) options.progress = {};  // A wait for the next line is no work.
  bool is_first = true;
  const auto check_and_take = [&](VectorFile& file) {
    console_->end_progress();
    check(file);
    if (is_first && file.metric && *file.metric != metric) {
      console_->note({name(), " is meant for ", to_string(*file.metric), ", but the index uses ",
                      to_string(metric)});
    }
    if (std::exchange(is_first, false) || file.values.rows() > 0) take(file);
  };
  read_batches(live ? live_source() : source(), options, live ? kLiveBatchBytes : SIZE_MAX,
               check_and_take);
}

void read_new_rows(const Call& call, const UserFile& vectors, std::size_t batch_bytes,
                   const std::function<void(VectorFile&)>& take) {
  const bool for_store = vectors.options.for_store;
  const std::string labels_flag = for_store ? "texts" : "labels";
  call.arguments.refuse(for_store ? "labels label-column" : "texts text-column",
                        for_store ? "needs an index: a store has texts, by --text-column or --texts"
                                  : "needs a store: an index has only labels");
  refuse_reading_flags(call, for_store ? "labels" : "texts");
  call.arguments.exclude("texts", "text-column");
  call.arguments.exclude("keys", "key-column");
  if (for_store) call.arguments.exclude("ids", "keys key-column");
  const auto id_file = UserFile::flagged(call, "ids");
  const auto key_file = UserFile::flagged(call, "keys");
  auto label_file = UserFile::flagged(call, labels_flag);
  if (label_file) label_file->options.for_store = for_store;
  auto ids = id_file ? read_ids(id_file->source(), id_file->options) : std::vector<Id>();
  auto keys = lines_of(key_file);
  auto labels = lines_of(label_file);
  std::size_t rows = 0;
  read_batches(vectors.source(), vectors.options, batch_bytes, [&](VectorFile& batch) {
    vectors.check(batch);
    // Beside --ids, the file's own are not the index's, so those of a later file must replace
    // nothing.
    if (for_store ? (id_file || key_file) && !batch.keys.empty() : id_file && !batch.ids.empty())
      batch.roles.id_choice = ColumnRoles::IdChoice::guessed;
    const std::size_t count = batch.values.rows();
    const std::size_t first = std::exchange(rows, rows + count);
    if ((!id_file || take_share(ids, first, count, batch.ids)) &&
        (!key_file || take_share(keys, first, count, batch.keys)) &&
        (!label_file || take_share(labels, first, count, batch.labels))) {
      take(batch);
    }
  });
  call.console.end_progress();
  if (id_file) check_count(*id_file, "ids", ids.size(), rows);
  if (key_file) check_count(*key_file, "keys", keys.size(), rows);
  if (label_file) check_count(*label_file, labels_flag, labels.size(), rows);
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
    if (fs::exists(path, ignored) &&
        fs::equivalent(input, fs::absolute(path).parent_path(), ignored) && Store::exists(input))
      throw UsageError({"the output ", path, " would replace a file in the store's folder"});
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

Output::Output(const Call& call)
    : format(result_format(call.arguments)),
      console_(&call.console),
      path_(call.arguments.text("output").value_or("-")) {
  if (!is_standard()) check_output(call, path_);
}

void Output::write(const std::function<void(const ByteSink&)>& fill) const {
  if (!is_standard()) return write_file(path_, fill);
  fill([&](std::string_view bytes) { console_->print(bytes); });
}

Index load_index(const Call& call, bool mmap) {
  return Index::load(call.arguments.operands().front(),
                     {.mmap = mmap,
                      .threads = call.run.threads,
                      .progress = call.run.progress,
                      .memory = mmap ? std::nullopt : call.memory});
}

}  // namespace deltaemg::cli
