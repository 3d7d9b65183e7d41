#include <algorithm>
#include <deque>

#include "cli/commands/searching.hpp"

namespace deltaemg::cli {
namespace {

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

}  // namespace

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

void run_search(const Call& call) {
  const Arguments& arguments = call.arguments;
  SearchOptions options = search_options(arguments, call.run);
  const auto radius = arguments.real("radius");
  arguments.exclude("radius", "k group-by");
  if (!radius)
    as_usage([&] { validate({.k = options.k.value_or(kDefaultK), .beam = options.beam}); });
  const ResultFormat format = result_format(arguments);
  const std::string output = arguments.text("output").value_or("-");
  if (output != "-") check_output(call, output);

  const auto filter_file = UserFile::flagged(call, "filters");
  SearchInput input(call);
  const Index& index = input.index;
  options.allow = input.filter ? &*input.filter : nullptr;
  // Text leaves out the padding, so a k beyond the index need take no memory.
  if (options.k && (format == ResultFormat::csv || format == ResultFormat::jsonl)) {
    options.k = std::min(*options.k, static_cast<std::int64_t>(index.size()) + 1);
  }

  const VectorsView view = input.queries.values.as_vectors();
  std::deque<Filter> filters;
  std::vector<const Filter*> each;
  if (filter_file) {
    for (const std::string& line : read_labels(filter_file->source(), filter_file->options))
      each.push_back(&filters.emplace_back(Condition(line), nullptr));
    if (each.size() != view.rows) {
      throw InvalidArgument(concat({"there are ", view.rows, " queries, but ", filter_file->name(),
                                    " has ", each.size(), " lines"}));
    }
    options.filters = each;
  }
  const Stopwatch stopwatch;
  const Answers answers =
      radius ? Answers{index.within(view, *radius, options), {}} : nearest(index, view, options);
  const double seconds = stopwatch.seconds();
  input.note_tightening(call.console);
  const Info info = index.info();
  const auto labels = info.has_labels ? index.labels(answers.ids) : std::vector<std::string>();
  const Neighbors neighbors{answers.offsets, answers.ids,         answers.distances,
                            labels,          answers.error_bound, input.queries.rows(),
                            info.has_labels, answers.keys,        info.has_keys};
  const auto write = [&](const ByteSink& sink) { write_neighbors(sink, format, neighbors); };
  if (output == "-") {
    write([&](std::string_view bytes) { call.console.print(bytes); });
  } else {
    write_file(output, write);
  }
  if (arguments.has("stats")) {
    const JsonObject run = JsonObject().add("queries", view.rows).add("seconds", seconds);
    call.console.warn({with_work(run, answers.stats, std::identity()).text()});
  }
}

}  // namespace deltaemg::cli
