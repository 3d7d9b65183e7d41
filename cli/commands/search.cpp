#include <algorithm>

#include "cli/files.hpp"
#include "cli/options.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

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

struct Answers : RangeResult {
  std::vector<float> error_bound;
};

Answers nearest(const Index& index, VectorsView queries, const SearchOptions& options) {
  Result result = index.search(queries, options);
  std::vector<std::size_t> offsets(queries.rows + 1);
  for (std::size_t query = 0; query < offsets.size(); ++query) offsets[query] = query * result.k;
  return {{std::move(offsets), std::move(result.ids), std::move(result.distances), result.stats,
           std::move(result.keys)},
          std::move(result.error_bound)};
}

void run_search(const Call& call) {
  const Arguments& arguments = call.arguments;
  SearchOptions options = search_options(arguments, call.console);
  const auto radius = arguments.real("radius");
  if (radius && options.k) throw UsageError({"--radius and -k exclude each other"});
  if (radius && options.group_by) throw UsageError({"--radius and --group-by exclude each other"});
  if (!radius)
    as_usage([&] { validate({.k = options.k.value_or(kDefaultK), .beam = options.beam}); });
  const ResultFormat format = result_format(arguments);
  const std::string output = arguments.text("output").value_or("-");
  const UserFile query_file = UserFile::operand(call, 1);
  const auto allow_file = UserFile::flagged(call, "allow");
  if (output != "-") check_output(call, output);

  const Index index = load_index(call, arguments.has("mmap"));
  VectorFile queries = query_file.queries(index);
  const auto filter = allow_file
                          ? std::optional(index.filter(allow_file->like(index.roles()).ids()))
                          : std::nullopt;
  options.allow = filter ? &*filter : nullptr;
  // Text leaves out the padding, so a k beyond the index need take no memory.
  if (options.k && (format == ResultFormat::csv || format == ResultFormat::jsonl)) {
    options.k = std::min(*options.k, static_cast<std::int64_t>(index.size()) + 1);
  }

  const VectorsView view = queries.values.as_vectors();
  const AuditInfo before = index.audit();
  const Stopwatch stopwatch;
  const Answers answers =
      radius ? Answers{index.within(view, *radius, options), {}} : nearest(index, view, options);
  const double seconds = stopwatch.seconds();
  note_tightening(call, index, before);
  const Info info = index.info();
  const auto labels = info.has_labels ? index.labels(answers.ids) : std::vector<std::string>();
  const Neighbors neighbors{answers.offsets, answers.ids,         answers.distances,
                            labels,          answers.error_bound, queries.rows(),
                            info.has_labels, answers.keys,        info.has_keys};
  const auto write = [&](const ByteSink& sink) { write_neighbors(sink, format, neighbors); };
  if (output == "-") {
    write([&](std::string_view bytes) { call.console.print(bytes); });
  } else {
    write_file(output, write);
  }
  if (arguments.has("stats")) {
    const Stats& stats = answers.stats;
    call.console.warn({JsonObject()
                           .add("queries", view.rows)
                           .add("seconds", seconds)
                           .add("exact_distances", stats.exact_distances)
                           .add("estimated_distances", stats.estimated_distances)
                           .add("expanded", stats.expanded)
                           .add("scanned", stats.scanned)
                           .add("partitioned", stats.partitioned)
                           .add("reads", stats.reads)
                           .text()});
  }
}

}  // namespace

Command search_command() {
  return {
      "search",
      "INDEX QUERIES",
      "Find the nearest neighbours of each query",
      "It prints CSV: query,rank,id,distance, and label and key where the rows have those. Query "
      "and rank count from 0. The default accuracy is --recall 0.99.",
      {"base.demg queries.npy -k 5 --recall 0.95",
       "docs.demg queries.npy --where \"lang = 'en'\" --group-by doc",
       "base.demg queries.csv --max-error 0.1 --prove -o found.jsonl"},
      {search_flags(
           {{"radius", "R", "Find all within this distance, in place of the k nearest"},
            {"output", "FILE", "Write .csv, .jsonl, or the ids alone as .npy or .ivecs", 'o'},
            {"output-format", "csv|jsonl|npy|ivecs", "In place of the output's extension"},
            {"stats", "", "Tell the time and the work done, as JSON on standard error"}}),
       accuracy_flags(), reading_flags(), reading_flags_for("allow")},
      run_search};
}

}  // namespace deltaemg::cli
