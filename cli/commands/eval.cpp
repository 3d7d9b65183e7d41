#include <algorithm>

#include "cli/commands/searching.hpp"
#include "cli/judge.hpp"
#include "cli/plot.hpp"

namespace deltaemg::cli {
namespace {

/// The audit gets this many queries to decide on them, before its time is counted regardless.
constexpr std::size_t kMostQueriesToSettle = 5000;

/// One accuracy, and how it did.
struct Trial {
  std::string name;
  SearchOptions options;
  Result first{};   ///< Under the audit, the answers before it had seen the queries.
  Result result{};  ///< The answers that were timed.
  double queries_per_second = 0;
  Verdict verdict{};

  [[nodiscard]] bool audited() const {
    return options.audit != Audit::off && (options.recall || (options.max_error && !options.prove));
  }
  /// What it promises and what it achieved: recall, or the share of queries within `max_error`.
  [[nodiscard]] std::optional<double> promised() const {
    if (options.exact || options.prove) return 1;
    return options.max_error ? options.confidence.value_or(kDefaultConfidence) : options.recall;
  }
  [[nodiscard]] double achieved(const Verdict& by) const {
    return options.max_error ? by.share_within(*options.max_error) : by.recall;
  }
  [[nodiscard]] double achieved() const { return achieved(verdict); }

  /// The audit may change the answers either way, so the worse count: neither its first misses nor
  /// the price of its later speed are hidden.
  void judge_by(const Judge& judge) {
    verdict = judge.judge(result);
    if (!audited() || first.ids == result.ids) return;
    Verdict at_first = judge.judge(first);
    if (achieved(at_first) < achieved()) verdict = std::move(at_first);
  }
};

/// The same search, with the true answers.
SearchOptions made_exact(const SearchOptions& options) {
  return {.k = options.k,
          .exact = true,
          .threads = options.threads,
          .progress = options.progress,
          .where = options.where,
          .group_by = options.group_by};
}

std::vector<Trial> plan_trials(const Call& call) {
  Arguments arguments = call.arguments;
  std::string swept;
  for (const char* flag : {"recall", "max-error", "alpha", "beam"}) {
    if (arguments.has(flag)) swept = flag;
  }
  if (swept.empty() && arguments.has("exact"))
    return {{"exact", search_options(arguments, call.run)}};
  if (swept.empty()) swept = "recall";
  const std::string levels = arguments.text(swept).value_or("0.9,0.95,0.99,0.999");
  std::vector<Trial> trials;
  for (const std::string_view level : split(levels, ',')) {
    arguments.set(swept, std::string(level));
    const SearchOptions options = search_options(arguments, call.run);
    trials.push_back({concat({swept, " ", level, options.prove ? " proven" : ""}), options});
  }
  if (trials.size() > 1) trials.push_back({"exact", made_exact(trials.front().options)});
  return trials;
}

void measure(Searcher& searcher, VectorsView queries, Trial& trial) {
  // What a level makes or decides on first use is no part of its speed.
  if (trial.audited()) {
    trial.first = searcher.search(queries, trial.options);
    // The audit checks many of the queries until it has decided.
    for (std::size_t seen = queries.rows; seen < kMostQueriesToSettle; seen += queries.rows) {
      const std::uint64_t checked = searcher.rows.audit().checked;
      (void)searcher.search(queries, trial.options);
      if ((searcher.rows.audit().checked - checked) * 10 < queries.rows) break;
    }
  } else {
    trial.result = searcher.search(queries.slice(0, 1), trial.options);
  }
  const Stopwatch stopwatch;
  std::size_t answered = 0;
  do {
    trial.result = searcher.search(queries, trial.options);
    answered += queries.rows;
  } while (stopwatch.seconds() < 0.1);
  trial.queries_per_second = static_cast<double>(answered) / stopwatch.seconds();
}

Judge judge_by_ids(const Searcher& searcher, VectorsView queries, std::span<const Id> truth,
                   std::size_t stride, std::size_t k) {
  const auto vector_of = [&searcher](Id id) { return searcher.vector_of(id); };
  return {searcher.rows.metric(), vector_of, queries, truth, stride, k};
}

Judge judge_by_file(const UserFile& file, const Searcher& searcher, VectorsView queries,
                    std::size_t k, bool queries_cropped) {
  const Matrix truth = read_truth(file.source(), file.options);
  if (truth.rows() < queries.rows || (truth.rows() > queries.rows && !queries_cropped)) {
    throw InvalidArgument(concat({file.name(), " has ", counted(truth.rows(), "row"),
                                  ", but the queries have ", grouped(queries.rows)}));
  }
  if (truth.dim() < k) {
    throw InvalidArgument(concat({file.name(), " has ", counted(truth.dim(), "neighbour"),
                                  " a query, fewer than k; pass -k ", truth.dim()}));
  }
  try {
    const std::span ids(reinterpret_cast<const Id*>(truth.data()), truth.rows() * truth.dim());
    return judge_by_ids(searcher, queries, ids, truth.dim(), k);
  } catch (const NotFound& error) {
    throw InvalidArgument(concat({file.name(), " is not the truth of this index: ", error.what()}));
  }
}

std::string trials_table(const std::vector<Trial>& trials, const std::string& recall_name) {
  std::vector<std::vector<std::string>> rows{
      {"accuracy", "promised", "achieved", recall_name, "rel. error", "queries/s"}};
  for (const Trial& trial : trials) {
    const auto promised = trial.promised();
    const auto error = trial.verdict.mean_error;
    rows.push_back({trial.name, promised ? fixed(*promised, 4) : "-",
                    promised ? fixed(trial.achieved(), 4) : "-", fixed(trial.verdict.recall, 4),
                    error ? fixed(*error, 6) : "-", rate(trial.queries_per_second)});
  }
  const bool shares = trials.front().options.max_error.has_value();
  return aligned(rows, 1) +
         (shares ? "Promised and achieved: the share of queries within the error.\n" : "");
}

JsonObject trial_json(const Trial& trial, std::size_t queries) {
  const auto& errors = trial.verdict.errors;
  const auto per_query = [&](std::uint64_t total) {
    return static_cast<double>(total) / static_cast<double>(queries);
  };
  const JsonObject figures =
      JsonObject()
          .add("accuracy", trial.name)
          .add("promised", trial.promised())
          .add("achieved", trial.promised() ? std::optional(trial.achieved()) : std::nullopt)
          .add("recall", trial.verdict.recall)
          .add("relative_error", trial.verdict.mean_error)
          .add("max_relative_error",
               errors.empty() ? std::nullopt : std::optional(*std::ranges::max_element(errors)))
          .add("queries_per_second", trial.queries_per_second);
  return with_work(figures, trial.result.stats, per_query);
}

void report_trials(const Call& call, const Collection& rows, const std::vector<Trial>& trials,
                   std::size_t queries) {
  const SearchOptions& options = trials.front().options;
  const std::string recall_name = concat({"recall@", *options.k});
  const std::string title =
      concat({grouped(queries), queries == 1 ? " query, " : " queries, ",
              counted(rows.size(), "vector"), ", ",
              options.threads ? counted(static_cast<std::uint64_t>(*options.threads), "thread")
                              : "every core",
              ", ", isa(), " kernels"});
  std::vector<PlotPoint> points;
  std::vector<JsonObject> results;
  for (const Trial& trial : trials) {
    points.push_back(
        {trial.name, trial.verdict.recall, trial.queries_per_second, trial.options.exact});
    results.push_back(trial_json(trial, queries));
  }
  if (const auto plot = call.arguments.text("plot")) {
    write_file(*plot, [&](const ByteSink& sink) { sink(plot_svg(points, title, recall_name)); });
  }
  if (!call.arguments.has("json"))
    return call.console.print(title + "\n" + trials_table(trials, recall_name));
  call.console.print(JsonObject()
                         .add("k", options.k)
                         .add("queries", queries)
                         .add("size", rows.size())
                         .add("threads", options.threads)
                         .add("isa", isa())
                         .add("results", results)
                         .text() +
                     "\n");
}

}  // namespace

void run_eval(const Call& call) {
  std::vector<Trial> trials = plan_trials(call);
  const auto truth_file = UserFile::flagged(call, "truth");
  if (const auto plot = call.arguments.text("plot")) {
    if (!formats::lower(*plot).ends_with(".svg"))
      throw UsageError({"--plot writes SVG, so its name must end in .svg"});
    check_output(call, *plot);
  }

  UserFile query_file(call, call.arguments.operands()[1]);
  Searcher searcher(call);
  const Collection& rows = searcher.rows;
  VectorFile file = query_file.queries(rows.roles(), rows.dim(), rows.metric());
  const VectorsView queries = file.values.as_vectors();
  if (queries.rows == 0 || rows.size() == 0)
    throw InvalidArgument("there must be queries and vectors to measure with");
  const std::size_t k =
      std::min(static_cast<std::size_t>(trials.front().options.k.value_or(kDefaultK)), rows.size());
  std::optional<Judge> judge;
  if (truth_file)
    judge.emplace(judge_by_file(*truth_file, searcher, queries, k, call.arguments.has("max-rows")));

  for (Trial& trial : trials) {
    trial.options.k = static_cast<std::int64_t>(k);
    measure(searcher, queries, trial);
    searcher.note_tightening();
  }
  if (!judge) {
    const SearchOptions& last = trials.back().options;
    const SearchOptions exact = made_exact(last);
    const Result truth = last.exact ? trials.back().result : searcher.search(queries, exact);
    judge.emplace(judge_by_ids(searcher, queries, truth.ids, k, k));
  }
  std::size_t beaten = 0;
  for (Trial& trial : trials) {
    trial.judge_by(*judge);
    beaten = std::max(beaten, trial.verdict.beat_truth);
  }
  if (truth_file && beaten > 0) {
    call.console.note(
        {"for ", beaten, " of the queries, the search found nearer vectors than those in ",
         truth_file->name(),
         ", so recall is overstated; is it the truth for these vectors, ids and metric?"});
  }
  report_trials(call, rows, trials, queries.rows);
}

}  // namespace deltaemg::cli
