// The commands on a whole table: knn-graph, join, pairs and duplicates.
#include <algorithm>
#include <array>

#include "cli/commands/job_table.hpp"
#include "cli/commands/searching.hpp"
#include "cli/histogram.hpp"

namespace deltaemg::cli {
namespace {

/// So many rows get their names at a time.
constexpr std::size_t kRowsWrittenAtOnce = 1024;
constexpr std::size_t kExamples = 5;

/// A job's options, and where its answer goes. Making one checks the flags.
struct JobCall {
  explicit JobCall(const Call& given)
      : call(given),
        options{.recall = call.arguments.real("recall"),
                .max_error = call.arguments.real("max-error"),
                .confidence = call.arguments.real("confidence"),
                .prove = call.arguments.has("prove"),
                .exact = call.arguments.has("exact"),
                .seed = call.arguments.natural("seed").value_or(0),
                .threads = call.run.threads,
                .progress = call.run.progress,
                .memory = call.memory},
        output(call) {
    as_usage([&] {
      options.metric = parse_metric(call.arguments.text("metric").value_or("l2"));
      validate(options);
    });
  }

  [[nodiscard]] std::int64_t k(std::int64_t usual) const {
    const std::int64_t chosen = call.arguments.integer("k").value_or(usual);
    as_usage([&] { validate(SearchOptions{.k = chosen}); });
    return chosen;
  }

  /// Rows of `width` ids, as .npy or .ivecs.
  void write_matrix(std::span<const Id> ids, std::size_t width) const {
    std::vector<std::size_t> offsets(ids.size() / width + 1);
    for (std::size_t row = 0; row < offsets.size(); ++row) offsets[row] = row * width;
    output.write([&](const ByteSink& sink) {
      write_neighbors(sink, output.format, {offsets, ids});
    });
  }

  void tell(const std::string& what, const JobReport& report) const {
    call.console.tell({what, " in ", fixed(stopwatch.seconds(), 1), " s (",
                       to_string(options.metric), "), ",
                       report.way == Way::exact
                           ? "exactly"
                           : concat({"by ", to_string(report.way), ", at a measured recall of ",
                                     fixed(report.recall, 4)})});
  }

  const Call& call;
  JobOptions options;
  Output output;
  Stopwatch stopwatch;
};

template <class Value>
std::span<const Value> some_of(std::span<const Value> all, std::size_t first, std::size_t count) {
  return all.empty() ? all : all.subspan(first, count);
}

std::vector<std::string> names_of(std::span<const Id> rows, std::span<const std::string> names) {
  std::vector<std::string> chosen(names.empty() ? 0 : rows.size());
  for (std::size_t i = 0; i < chosen.size(); ++i) {
    if (rows[i] != kNoId) chosen[i] = names[static_cast<std::size_t>(rows[i])];
  }
  return chosen;
}

/// As `search` does, with the file's ids in place of the row numbers.
void write_nearest(const JobCall& job, JobResult& result, const JobTable& left,
                   const JobTable& right) {
  const Rows names = right.names();
  const auto to_ids = [&](std::span<Id> rows) {
    for (Id& row : rows)
      row = row == kNoId || names.ids.empty() ? row : names.ids[static_cast<std::size_t>(row)];
  };
  if (!job.output.is_text()) {
    to_ids(result.ids);
    return job.write_matrix(result.ids, result.k);
  }
  job.output.write([&](const ByteSink& sink) {
    for (std::size_t first = 0; first == 0 || first < left.rows(); first += kRowsWrittenAtOnce) {
      const std::size_t count = std::min(kRowsWrittenAtOnce, left.rows() - first);
      const auto rows = std::span(result.ids).subspan(first * result.k, count * result.k);
      const std::vector<std::string> labels = names_of(rows, names.labels);
      const std::vector<std::string> keys = names_of(rows, names.keys);
      to_ids(rows);
      std::vector<std::size_t> offsets(count + 1);
      for (std::size_t row = 0; row <= count; ++row) offsets[row] = row * result.k;
      const Rows own = left.names();
      write_neighbors(
          sink, job.output.format,
          {.offsets = offsets,
           .ids = rows,
           .distances = std::span(result.distances).subspan(first * result.k, rows.size()),
           .labels = labels,
           .queries = {some_of(own.ids, first, count), some_of(own.labels, first, count),
                       some_of(own.keys, first, count)},
           .keys = keys,
           .first_query = first,
           .names_queries = true});
    }
  });
}

struct RowPair {
  std::array<Id, 2> rows;
  float distance;
};

/// A line for each pair: its two rows, their distance, and then the rows' ids, labels and keys.
void write_row_pairs(const JobCall& job, const JobTable& table, std::array<std::string, 2> columns,
                     std::size_t count, const std::function<RowPair(std::size_t)>& pair_at) {
  const Rows names = table.names();
  const auto for_each_cell = [&](const RowPair& pair, auto take) {
    take(columns[0], pair.rows[0]);
    take(columns[1], pair.rows[1]);
    take("distance", pair.distance);
    const auto take_names = [&](auto values, const char* suffix) {
      for (std::size_t i = 0; i < 2 && !values.empty(); ++i)
        take(columns[i] + suffix, values[static_cast<std::size_t>(pair.rows[i])]);
    };
    take_names(names.ids, "_id");
    take_names(names.labels, "_label");
    take_names(names.keys, "_key");
  };
  job.output.write([&](const ByteSink& sink) {
    std::string text;
    if (job.output.format == ResultFormat::csv) {
      for_each_cell(
          {}, [&](const std::string& name, const auto& /*value*/) { text.append(name) += ','; });
      text.back() = '\n';
    }
    for (std::size_t at = 0; at < count; ++at) {
      JsonObject object;
      for_each_cell(pair_at(at), [&]<class Value>(const std::string& name, const Value& value) {
        if (job.output.format == ResultFormat::jsonl) {
          object.add(name, value);
        } else if constexpr (std::is_same_v<Value, std::string>) {
          text.append(formats::csv_text(value)) += ',';
        } else if constexpr (std::is_same_v<Value, float>) {
          text.append(shortest(value)) += ',';
        } else {
          text.append(std::to_string(value)) += ',';
        }
      });
      if (job.output.format == ResultFormat::jsonl) text.append(object.text()) += ',';
      text.back() = '\n';
      if (text.size() >= std::size_t{64} << 10) sink(std::exchange(text, {}));
    }
    sink(text);
  });
}

/// Lines with a few of the pairs, from the nearest to the farthest.
void add_examples(std::vector<std::string>& lines, const JobTable& table,
                  std::span<const NearestRow> ascending, std::string_view verb) {
  const std::size_t count = std::min(kExamples, ascending.size());
  for (std::size_t i = 0; i < count; ++i) {
    const NearestRow& one =
        ascending[i * (ascending.size() - 1) / std::max<std::size_t>(count - 1, 1)];
    lines.push_back(concat({"  ", table.describe(one.row), verb, table.describe(one.other), " at ",
                            shortest(one.distance)}));
  }
}

void add_histogram(std::vector<std::string>& lines, std::span<const NearestRow> sample) {
  if (sample.empty()) return;
  std::vector<float> distances(sample.size());
  std::ranges::transform(sample, distances.begin(), &NearestRow::distance);
  lines.push_back(concat({"The distance to the nearest other row, for a sample of ",
                          counted(sample.size(), "row"), ":"}));
  for (const std::string& line : histogram(distances)) lines.push_back("  " + line);
}

double radius_of(const Arguments& arguments) {
  const std::optional<double> radius = arguments.real("radius");
  if (!radius)
    throw UsageError({"--radius is required; 'deltaemg duplicates VECTORS' helps to choose it"});
  if (*radius < 0 && arguments.text("metric").value_or("ip") != "ip")
    throw UsageError({"--radius must be at least 0, except under ip"});
  return *radius;
}

/// What `duplicates` does without a radius.
void show_nearest(const Call& call) {
  for (const char* flag : {"output", "output-format", "recall", "max-error", "exact"}) {
    if (call.arguments.has(flag)) throw UsageError({"--", flag, " needs --radius"});
  }
  JobCall job(call);
  JobTable table(call, call.arguments.operands()[0]);
  const std::vector<NearestRow> sample =
      sample_nearest(table.input(&job.options.metric), job.options);
  std::vector<std::string> lines;
  add_histogram(lines, sample);
  if (!sample.empty()) lines.emplace_back("Examples from the nearest fifth:");
  add_examples(lines, table, std::span(sample).first((sample.size() + 4) / 5), " is nearest to ");
  for (const std::string& line : lines) call.console.print(printable(line) + "\n");
  call.console.tell({"Pass --radius to find the duplicates."});
}

}  // namespace

void run_knn_graph(const Call& call) {
  JobCall job(call);
  const std::int64_t k = job.k(kDefaultK);
  JobTable table(call, call.arguments.operands()[0]);
  JobResult result = knn_graph(table.input(&job.options.metric), k, job.options);
  write_nearest(job, result, table, table);
  job.tell(concat({"Found the ", k, " nearest of ", counted(table.rows(), "row")}), result);
}

void run_join(const Call& call) {
  JobCall job(call);
  const std::int64_t k = job.k(1);
  JobTable right(call, call.arguments.operands()[1], "right");
  JobTable left(call, call.arguments.operands()[0], "left", &right);
  const JobInput table = right.input(&job.options.metric);
  JobResult result = join(left.input(nullptr), table, k, job.options);
  write_nearest(job, result, left, right);
  job.tell(concat({"Joined ", counted(left.rows(), "row"), " to ", grouped(right.rows())}), result);
}

void run_pairs(const Call& call) {
  const double radius = radius_of(call.arguments);
  JobCall job(call);
  JobTable table(call, call.arguments.operands()[0]);
  const NearPairs found = pairs(table.input(&job.options.metric), radius, job.options);
  if (job.output.is_text()) {
    write_row_pairs(job, table, {"i", "j"}, found.i.size(), [&](std::size_t at) {
      return RowPair{{found.i[at], found.j[at]}, found.distances[at]};
    });
  } else {
    std::vector<Id> both;
    both.reserve(2 * found.i.size());
    for (std::size_t at = 0; at < found.i.size(); ++at)
      both.insert(both.end(), {found.i[at], found.j[at]});
    job.write_matrix(both, 2);
  }
  job.tell(
      concat({"Found ", counted(found.i.size(), "pair"), " among ", counted(table.rows(), "row")}),
      found);
}

void run_duplicates(const Call& call) {
  if (!call.arguments.has("radius")) return show_nearest(call);
  const double radius = radius_of(call.arguments);
  JobCall job(call);
  JobTable table(call, call.arguments.operands()[0]);
  const Duplicates found = duplicates(table.input(&job.options.metric), radius, job.options);
  if (job.output.is_text()) {
    write_row_pairs(job, table, {"row", "kept"}, table.rows(), [&](std::size_t row) {
      return RowPair{{static_cast<Id>(row), found.kept[row]}, found.distances[row]};
    });
  } else {
    job.write_matrix(found.kept, 1);
  }

  std::vector<NearestRow> repeats;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    if (std::cmp_not_equal(found.kept[row], row))
      repeats.push_back({static_cast<Id>(row), found.kept[row], found.distances[row]});
  }
  job.tell(concat({"Found ", counted(repeats.size(), "duplicate"), " among ",
                   counted(table.rows(), "row")}),
           found);
  std::ranges::stable_sort(repeats, {}, &NearestRow::distance);
  std::vector<std::string> lines;
  if (!repeats.empty()) lines.emplace_back("Examples, from the nearest to the farthest:");
  add_examples(lines, table, repeats, " repeats ");
  add_histogram(lines, found.sample);
  for (const std::string& line : lines) call.console.tell({line});
}

}  // namespace deltaemg::cli
