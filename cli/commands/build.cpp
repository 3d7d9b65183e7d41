#include <filesystem>
#include <utility>

#include "cli/files.hpp"
#include "cli/interrupt.hpp"
#include "cli/options.hpp"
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
                       .threads = arguments.integer("threads"),
                       .progress = call.console.progress(),
                       .bits = arguments.integer("bits")};
  as_usage([&] {
    options.metric = parse_metric(arguments.text("metric").value_or("l2"));
    options.kind = parse_kind(arguments.text("kind").value_or("quantized"));
    validate(options);
  });
  if (arguments.has("exact") && options.delta.value_or(0) <= 0) {
    throw UsageError({"--exact needs a --delta above 0"});
  }
  if (arguments.has("exact") && (options.candidates || options.iterations)) {
    throw UsageError({"--exact takes no --candidates or --iterations"});
  }
  if (arguments.has("exact") && arguments.has("memory")) {
    throw UsageError({"--exact takes no --memory"});
  }
  return options;
}

void run_build(const Call& call) {
  BuildOptions options = build_options(call);
  const std::string output = call.arguments.required("output");
  if (output == "-") throw UsageError({"an index must be written to a file"});
  const std::optional<std::size_t> memory = memory_option(call);
  if (std::error_code unknown; memory && std::filesystem::is_other(output, unknown))
    throw UsageError({"--memory needs a regular file as the output, to work beside"});
  const NewRows input(call, 0);
  const std::optional<UserFile> query_file = UserFile::flagged(call, "queries");
  check_output(call, output);

  std::optional<VectorFile> queries;
  const auto complete_options = [&](const VectorFile& file) {
    if (file.metric && !call.arguments.has("metric")) options.metric = *file.metric;
    if (!query_file) return;
    queries = query_file->like(file.roles).queries(file.values.dim(), options.metric);
    options.queries = queries->values.as_vectors();
  };
  const auto tell = [&](const Index& index, double seconds, std::size_t bytes) {
    call.console.tell({"Indexed ", counted(index.size(), "vector"), " of dimension ", index.dim(),
                       " (", to_string(index.metric()), ", ", to_string(index.kind()), ", ", isa(),
                       " kernels) in ", fixed(seconds, 1), " s: ", output, ", ", byte_size(bytes)});
  };

  if (memory) {
    const Stopwatch stopwatch;
    const WritingFile writing;
    const Batches batches = [&](const auto& take) {
      bool is_first = true;
      input.read_batches(kBatchBytes, [&](VectorFile& batch) {
        if (std::exchange(is_first, false)) complete_options(batch);
        take(batch.values.as_vectors(), batch.rows());
      });
    };
    Index::build_file(batches, output, options, memory);
    return tell(Index::load(output, {.mmap = true}), stopwatch.seconds(),
                std::filesystem::file_size(output));
  }
  VectorFile file = input.read();
  complete_options(file);
  const Stopwatch stopwatch;
  const auto build = call.arguments.has("exact") ? Index::build_exact : Index::build;
  const Index index = build(file.values.as_vectors(), options, file.rows());
  const double seconds = stopwatch.seconds();
  {
    const WritingFile writing;
    index.save(output, {options.threads, options.progress});
  }
  tell(index, seconds, index.nbytes());
}

}  // namespace

Command build_command() {
  std::vector<FlagGroup> groups = NewRows::flags();
  groups.insert(
      groups.begin(),
      {{"Options",
        {{"output", "INDEX", "The index file to write (required)", 'o'},
         {"metric", "l2|cosine|ip", "The distance [what an HDF5 file names, or l2]"},
         {"kind", "quantized|graph|compact", "From the fastest to the smallest [quantized]"},
         {"bits", "N", "The compact kind's bits a coordinate, from 1 to 8 [chosen from the data]"},
         memory_flag(),
         {"seed", "N", "One seed gives one file, on any number of threads [0]"},
         {"queries", "FILE",
          "A sample of your queries, to calibrate on in place of the vectors. They are saved in "
          "the index file, for all who can read it"},
         threads_flag()}},
       {"The graph",
        {{"degree", "M", "Most edges a node; for the quantized kind, a multiple of 32"},
         {"t", "N", "The scale of the adaptive delta"},
         {"delta", "D", "One delta, from 0 to below 1, in place of the adaptive one"},
         {"candidates", "L", "Build by Algorithm 4, with so many candidates a node"},
         {"iterations", "I", "Build by Algorithm 4, with so many rounds"},
         {"exact", "",
          "Build, in quadratic time, a graph that is certified for --delta (Algorithm 2)"}}}});
  groups.push_back(reading_flags_for("queries"));
  return {"build",
          "VECTORS",
          "Index a file of vectors",
          "Ids and labels in the file are kept; without ids, they are the row numbers from 0.",
          {"base.npy -o base.demg", "embeddings.jsonl.gz -o docs.demg --metric cosine",
           "base.fbin -o base.demg --kind compact --memory 2GB"},
          std::move(groups),
          run_build};
}

}  // namespace deltaemg::cli
