#include "cli/files.hpp"

#include <utility>

#include "base/file.hpp"
#include "cli/interrupt.hpp"
#include "cli/options.hpp"

namespace deltaemg::cli {
namespace {

std::string prefixed(const std::string& file_flag, const std::string& name) {
  if (file_flag.empty()) return name;
  return name == "no-header" ? concat({"no-", file_flag, "-header"})
                             : concat({file_flag, "-", name});
}

void check_count(const UserFile& file, std::string_view what, std::size_t count, std::size_t rows) {
  if (count != rows) {
    throw InvalidArgument(
        concat({file.name(), " holds ", count, " ", what, ", but there are ", rows, " vectors"}));
  }
}

template <class Value>
void replace_column(const UserFile& file, std::string_view what, std::size_t rows,
                    std::vector<Value>& column, std::vector<Value> given) {
  check_count(file, what, given.size(), rows);
  column = std::move(given);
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

FlagGroup reading_flags() {
  return {"Reading vectors (\"-\" is standard input; gzip is unpacked; columns count from 1)",
          {{"format", "NAME",
            "fvecs, ivecs, bvecs, fbin, u8bin, i8bin, ibin, npy, npz, safetensors, hdf5, parquet, "
            "arrow, idx, glove, word2vec, csv, tsv, txt or jsonl [from the name and first bytes]"},
           {"max-rows", "N", "Read only the first rows"},
           {"dataset", "NAME",
            "The array in an HDF5, .npz or .safetensors file [train; test for queries; learn to "
            "calibrate]"},
           {"header", "", "The first row names the columns"},
           {"no-header", "", "The first row is a vector"},
           {"skip-lines", "N", "Pass over lines at the top"},
           {"id-column", "COLUMN", "The ids: a name, a position, or none"},
           {"label-column", "COLUMN", "The labels: a name, a position, or none"},
           {"columns", "LIST",
            "The coordinates, such as 2-5,9 or 3-, or the one column or JSON key that holds whole "
            "vectors"},
           {"delimiter", "CHARACTER", "Between cells; also tab or space"},
           {"decimal", ".|,", "The decimal mark"},
           {"encoding", "NAME",
            "Of text that is not UTF-8 and has no byte-order mark, such as cp1252, shift_jis or "
            "utf-16le"},
           {"date-order", "dmy|mdy|ymd", "For attributes such as 01/02/2024"}}};
}

FlagGroup reading_flags_for(const std::string& file_flag) {
  FlagGroup group{"", reading_flags().flags};
  for (Flag& flag : group.flags) flag = {prefixed(file_flag, flag.name), flag.value, ""};
  return group;
}

void refuse_reading_flags(const Call& call, const std::string& file_flag) {
  for (const Flag& flag : reading_flags_for(file_flag).flags) {
    if (call.arguments.has(flag.name))
      throw UsageError({"--", flag.name, " says how to read a file that is not given"});
  }
}

UserFile UserFile::operand(const Call& call, std::size_t index) {
  return {call, call.arguments.operands().at(index), ""};
}

std::optional<UserFile> UserFile::flagged(const Call& call, const std::string& flag) {
  if (const auto path = call.arguments.text(flag)) return UserFile(call, *path, flag);
  refuse_reading_flags(call, flag);
  return std::nullopt;
}

UserFile::UserFile(const Call& call, std::string path, const std::string& flag)
    : console_(&call.console), path_(std::move(path)) {
  const Arguments& given = call.arguments;
  const auto named = [&](const std::string& name) { return prefixed(flag, name); };
  if (given.has(named("header")) && given.has(named("no-header"))) {
    throw UsageError({"--", named("header"), " and --", named("no-header"), " exclude each other"});
  }
  if (given.has(named("header")) || given.has(named("no-header")))
    options_.header = given.has(named("header"));
  options_.format = given.text(named("format"));
  options_.max_rows = given.integer(named("max-rows"));
  options_.dataset = given.text(named("dataset"));
  options_.skip_lines = given.integer(named("skip-lines"));
  options_.id_column = given.text(named("id-column"));
  options_.label_column = given.text(named("label-column"));
  options_.columns = given.text(named("columns"));
  options_.delimiter = given.text(named("delimiter"));
  options_.decimal = given.text(named("decimal"));
  options_.encoding = given.text(named("encoding"));
  options_.date_order = given.text(named("date-order"));
  options_.key_column = given.text(named("key-column"));
  options_.attributes = given.text(named("attributes"));
  options_.calibration = flag == "queries";
  options_.flags = true;
  options_.option_prefix = named("");
  options_.codecs = call.codecs;
  options_.progress = call.console.progress();
  as_usage([&] { validate(options_); });
}

Source UserFile::source() const {
  console_->end_progress();
  return path_ == "-" ? Source(Console::read_input, name()) : Source(path_);
}

void UserFile::check(const VectorFile& file, std::optional<std::size_t> dim) const {
  if (!file.notes.empty()) console_->end_progress();
  for (const std::string& note : file.notes)
    console_->warn({"deltaemg: note: ", name(), ": ", note});
  if (dim && file.values.dim() != *dim) {
    throw InvalidArgument(concat({name(), ": its vectors have dimension ", file.values.dim(),
                                  ", but the index has ", *dim}));
  }
}

VectorFile UserFile::read(const ReadOptions& options) const {
  VectorFile file = read_vectors(source(), options);
  console_->end_progress();
  check(file, options.expected_dim);
  return file;
}

void UserFile::batches(std::size_t batch_bytes,
                       const std::function<void(VectorFile&)>& take) const {
  read_batches(source(), options_, batch_bytes, [&](VectorFile& batch) {
    check(batch, std::nullopt);
    take(batch);
  });
  console_->end_progress();
}

UserFile UserFile::like(ColumnRoles roles) const {
  UserFile file = *this;
  file.options_.remembered = std::move(roles);
  return file;
}

VectorFile UserFile::sample(const Index& index) const {
  UserFile file = *this;
  file.options_.calibration = true;
  return file.queries(index);
}

VectorFile UserFile::vectors(std::optional<std::size_t> dim) const {
  ReadOptions options = options_;
  options.expected_dim = dim;
  return read(options);
}

VectorFile UserFile::queries(std::size_t dim, Metric metric) const {
  ReadOptions options = options_;
  options.expected_dim = dim;
  options.queries = true;
  VectorFile file = read(options);
  if (file.metric && *file.metric != metric) {
    console_->warn({"deltaemg: note: ", name(), " is meant for ", to_string(*file.metric),
                    ", but the index uses ", to_string(metric)});
  }
  return file;
}

std::vector<Id> UserFile::ids() const { return read_ids(source(), options_); }
std::vector<std::string> UserFile::labels() const { return read_labels(source(), options_); }
Matrix UserFile::truth() const { return read_truth(source(), options_); }

VectorFile UserFile::attributes() const {
  VectorFile file = read_attributes(source(), options_);
  console_->end_progress();
  check(file, std::nullopt);
  return file;
}

std::vector<FlagGroup> NewRows::flags() {
  return {{"Ids and labels (in place of those in the vector file)",
           {{"ids", "FILE",
             "One id for each vector. The reading options apply to it with ids- in front, as in "
             "--ids-format"},
            {"labels", "FILE", "One name a line, for each vector"}}},
          {"Keys and attributes (columns of the vector file)",
           {{"key-column", "COLUMN",
             "Distinct strings that name the rows. Adding a key again replaces its row"},
            {"attributes", "COLUMNS",
             "Values for --where to test, such as year,lang. A type may follow a name, as in "
             "zip:string"}}},
          reading_flags(),
          reading_flags_for("ids"),
          reading_flags_for("labels")};
}

NewRows::NewRows(const Call& call, std::size_t operand)
    : metric_given_(call.arguments.has("metric")),
      vectors_(UserFile::operand(call, operand)),
      ids_(UserFile::flagged(call, "ids")),
      labels_(UserFile::flagged(call, "labels")) {}

void NewRows::prepare_for_new_index(VectorFile& file) const {
  // Beside --ids, the file's own are not the index's, so those of a later file must replace
  // nothing.
  if (ids_ && !file.ids.empty()) file.roles.id_choice = ColumnRoles::IdChoice::guessed;
  if (file.unknown_metric.empty() || metric_given_) return;
  throw FormatError(
      concat({vectors_.name(), " is meant for the distance ", excerpt(file.unknown_metric),
              ", which an index does not offer; to index its values all the same, pass --metric"}));
}

void NewRows::read_batches(std::size_t batch_bytes,
                           const std::function<void(VectorFile&)>& take) const {
  std::vector<Id> ids = ids_ ? ids_->ids() : std::vector<Id>();
  std::vector<std::string> labels = labels_ ? labels_->labels() : std::vector<std::string>();
  std::size_t rows = 0;
  vectors_.batches(batch_bytes, [&](VectorFile& batch) {
    prepare_for_new_index(batch);
    const std::size_t count = batch.values.rows();
    const std::size_t first = std::exchange(rows, rows + count);
    if ((!ids_ || take_share(ids, first, count, batch.ids)) &&
        (!labels_ || take_share(labels, first, count, batch.labels))) {
      take(batch);
    }
  });
  if (ids_) check_count(*ids_, "ids", ids.size(), rows);
  if (labels_) check_count(*labels_, "labels", labels.size(), rows);
}

VectorFile NewRows::read(const Index* index) const {
  VectorFile file =
      index != nullptr ? vectors_.like(index->roles()).vectors(index->dim()) : vectors_.vectors();
  if (index == nullptr) prepare_for_new_index(file);
  if (index != nullptr && ids_) file.roles.id.clear();
  if (ids_) replace_column(*ids_, "ids", file.values.rows(), file.ids, ids_->ids());
  if (labels_)
    replace_column(*labels_, "labels", file.values.rows(), file.labels, labels_->labels());
  return file;
}

void check_output(const Call& call, const std::string& path) {
  namespace fs = std::filesystem;
  std::error_code ignored;
  if (fs::is_other(path, ignored)) return;  // Opening a pipe twice would end its reader.
  std::vector<std::string> inputs = call.arguments.operands();
  for (const char* flag : kInputFlags) inputs.push_back(call.arguments.text(flag).value_or(""));
  for (const std::string& input : inputs) {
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
  const std::optional<std::size_t> memory = memory_option(call);
  const RunOptions run = run_options(call);
  return Index::load(call.arguments.operands().front(), {.mmap = mmap,
                                                         .threads = run.threads,
                                                         .progress = run.progress,
                                                         .memory = mmap ? std::nullopt : memory});
}

void update_index(const Call& call, const std::function<void(Index&)>& change) {
  const WritingFile writing;
  Index::update(call.arguments.operands().front(), change, run_options(call), memory_option(call));
}

}  // namespace deltaemg::cli
