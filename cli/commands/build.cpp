#include <filesystem>
#include <utility>

#include "cli/commands/storing.hpp"
#include "cli/interrupt.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

constexpr std::size_t kBatchBytes = std::size_t{1} << 20;

BuildOptions build_options(const Call& call) {
  const Arguments& arguments = call.arguments;
  BuildOptions options{.degree = arguments.integer("degree"),
                       .t = arguments.integer("t"),
                       .delta = arguments.real("delta"),
                       .candidates = arguments.integer("candidates"),
                       .iterations = arguments.integer("iterations"),
                       .seed = arguments.natural("seed").value_or(0),
                       .threads = call.run.threads,
                       .progress = call.run.progress,
                       .bits = arguments.integer("bits")};
  as_usage([&] {
    options.metric = parse_metric(arguments.text("metric").value_or("l2"));
    options.kind = parse_kind(arguments.text("kind").value_or("quantized"));
    validate(options);
  });
  if (arguments.has("exact") && options.delta.value_or(0) <= 0) {
    throw UsageError({"--exact needs a --delta above 0"});
  }
  arguments.exclude("exact", "candidates iterations memory");
  return options;
}

}  // namespace

void run_build(const Call& call) {
  BuildOptions options = build_options(call);
  const std::string output = call.arguments.text("output").value_or("");
  if (output.empty()) throw UsageError({"--output is required"});
  if (output == "-") throw UsageError({"an index must be written to a file"});
  std::error_code unknown;
  const bool is_store = call.arguments.has("store");
  if (is_store) call.arguments.refuse("exact", "needs an index file: a store keeps no certificate");
  if (!is_store && std::filesystem::is_directory(output, unknown))
    throw UsageError({output, " is a folder; to make a store there, pass --store"});
  if (call.memory && std::filesystem::is_other(output, unknown))
    throw UsageError({"--memory needs a regular file as the output, to work beside"});
  UserFile input(call, call.arguments.operands()[0]);
  std::optional<UserFile> query_file = UserFile::flagged(call, "queries");
  if (!is_store) check_output(call, output);

  std::optional<VectorFile> queries;
  const auto complete_options = [&](const VectorFile& file) {
    if (file.metric && !call.arguments.has("metric")) options.metric = *file.metric;
    if (!file.unknown_metric.empty() && !call.arguments.has("metric")) {
      throw FormatError(concat(
          {input.name(), " is meant for the distance ", excerpt(file.unknown_metric),
           ", which an index does not offer; to index its values all the same, pass --metric"}));
    }
    if (!query_file) return;
    queries = query_file->queries(file.roles, file.values.dim(), options.metric);
    options.queries = queries->values.as_vectors();
  };
  if (is_store) {
    return build_store(call, input, output, [&](const VectorFile& first) {
      complete_options(first);
      return options;
    });
  }
  const auto tell = [&](const Index& index, double seconds, std::size_t bytes) {
    call.console.tell({"Indexed ", counted(index.size(), "vector"), " of dimension ", index.dim(),
                       " (", to_string(index.metric()), ", ", to_string(index.kind()), ", ", isa(),
                       " kernels) in ", fixed(seconds, 1), " s: ", output, ", ", byte_size(bytes)});
  };

  if (call.memory) {
    const Stopwatch stopwatch;
    const WritingFile writing;
    const Batches batches = [&](const auto& take) {
      bool is_first = true;
      read_new_rows(call, input, kBatchBytes, [&](VectorFile& batch) {
        if (std::exchange(is_first, false)) complete_options(batch);
        take(batch.values.as_vectors(), batch.rows());
      });
    };
    Index::build_file(batches, output, options, call.memory);
    return tell(Index::load(output, {.mmap = true}), stopwatch.seconds(),
                std::filesystem::file_size(output));
  }
  VectorFile file = read_all_new_rows(call, input);
  complete_options(file);
  const Stopwatch stopwatch;
  const auto build = call.arguments.has("exact") ? Index::build_exact : Index::build;
  const Index index = build(file.values.as_vectors(), options, file.rows());
  const double seconds = stopwatch.seconds();
  {
    const WritingFile writing;
    index.save(output, call.run);
  }
  tell(index, seconds, index.nbytes());
}

}  // namespace deltaemg::cli
