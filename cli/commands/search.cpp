#include <algorithm>

#include "cli/commands/searching.hpp"

namespace deltaemg::cli {
namespace {

/// A file with a line for each query, which is read whole.
class QueryLines {
 public:
  explicit QueryLines(const UserFile& file)
      : name_(file.name()), lines_(read_labels(file.source(), file.options)) {}

  [[nodiscard]] std::span<const std::string> share(std::size_t first, std::size_t count) const {
    if (first + count > lines_.size()) require(first + count);
    return std::span(lines_).subspan(first, count);
  }
  void require(std::size_t queries) const {
    if (queries == lines_.size()) return;
    throw InvalidArgument(
        concat({"there are ", queries, " queries, but ", name_, " has ", lines_.size(), " lines"}));
  }

 private:
  std::string name_;
  std::vector<std::string> lines_;
};

/// .npy and .ivecs hold ids, so a store's keys must be such. Every row gets the same width.
void turn_keys_into_ids(Answers& hits, std::size_t least_width) {
  Answers padded;
  padded.offsets = {0};
  for (std::size_t query = 0; query + 1 < hits.offsets.size(); ++query) {
    for (std::size_t at = hits.offsets[query]; at < hits.offsets[query + 1]; ++at) {
      const std::optional<Id> id = id_of_key(hits.keys[at]);
      if (!id) {
        throw InvalidArgument(concat(
            {"the key ", excerpt(hits.keys[at]), " is no whole number; write .csv or .jsonl"}));
      }
      padded.ids.push_back(*id);
    }
    padded.ids.resize(std::max(padded.ids.size(), padded.offsets.back() + least_width), kNoId);
    padded.offsets.push_back(padded.ids.size());
  }
  padded.distances.resize(padded.ids.size());
  hits = std::move(padded);
}

/// The flags, which are checked before any file is read.
struct Request {
  explicit Request(const Call& call)
      : options(search_options(call.arguments, call.run)),
        radius(call.arguments.real("radius")),
        more{.offset = call.arguments.integer("offset"), .mmr = call.arguments.real("mmr")},
        text(call.arguments.text("text")),
        output(call),
        filter_file(UserFile::flagged(call, "filters")),
        text_file(UserFile::flagged(call, "texts")) {
    const Arguments& arguments = call.arguments;
    arguments.exclude("radius", "k group-by text texts text-column offset mmr");
    arguments.exclude("text", "texts text-column");
    arguments.exclude("text-column", "texts label-column");
    if (!radius)
      as_usage([&] { validate({.k = options.k.value_or(kDefaultK), .beam = options.beam}); });
    if (more.offset.value_or(0) < 0) throw UsageError({"--offset must be at least 0"});
    if (more.mmr && (*more.mmr < 0 || *more.mmr > 1))
      throw UsageError({"--mmr must be from 0 to 1"});
    if (!output.is_text()) arguments.refuse("show", "needs .csv or .jsonl as the output");
    if (arguments.operands().size() > 1) {
      query_file.emplace(call, arguments.operands()[1]);
      if (arguments.has("text-column")) query_file->read_for_store(call);
    } else if (text || text_file) {
      refuse_reading_flags(call, "");
    } else {
      throw UsageError({"QUERIES is missing; a store can also be searched by --text alone"});
    }
  }

  SearchOptions options;
  std::optional<double> radius;
  StoreSearch more;
  std::optional<std::string> text;
  Output output;
  std::optional<UserFile> filter_file;
  std::optional<UserFile> text_file;
  std::optional<UserFile> query_file;
};

class Search {
 public:
  explicit Search(const Call& call)
      : call_(call), request_(call), searcher_(call), shown_(call, searcher_.rows, "text") {
    if (!shown_.attributes.empty() || searcher_.rows.store() != nullptr)
      request_.more.rows.columns = shown_.attributes;
    if (const Index* index = searcher_.rows.index()) {
      call.arguments.refuse("text texts text-column", "needs a store: an index file has no texts");
      call.arguments.refuse("offset mmr", "needs a store, which 'build --store' makes");
      info_ = index->info();
      // Text leaves out the padding, so a k beyond the index need take no memory.
      if (auto& k = request_.options.k; k && request_.output.is_text())
        k = std::min(*k, static_cast<std::int64_t>(index->size()) + 1);
    }
    if (request_.filter_file) filters_.emplace(*request_.filter_file);
    if (request_.text_file && request_.query_file) texts_.emplace(*request_.text_file);
    const auto& asking = request_.query_file ? request_.query_file : request_.text_file;
    is_live_ =
        asking && asking->is_pipe() && request_.output.is_text() && request_.output.is_standard();
  }

  void run() && {
    const Collection& rows = searcher_.rows;
    if (request_.query_file) {
      request_.query_file->take_queries(rows.roles(), rows.dim(), rows.metric(), is_live_,
                                        [&](VectorFile& batch) { answer_vectors(batch); });
    } else if (const auto& file = request_.text_file; !file) {
      answer({}, {&*request_.text, 1}, {});
    } else if (is_live_) {
      read_label_batches(file->live_source(), file->options,
                         [&](const std::vector<std::string>& texts) { answer({}, texts, {}); });
    } else {
      const std::vector<std::string> texts = read_labels(file->source(), file->options);
      if (texts.empty()) throw InvalidArgument(file->name() + ": the file is empty");
      answer({}, texts, {});
    }
    require_a_line_for_each(answered_);
    if (!call_.arguments.has("stats")) return;
    const JsonObject run = JsonObject().add("queries", answered_).add("seconds", seconds_);
    call_.console.warn({with_work(run, stats_, std::identity()).text()});
  }

 private:
  void require_a_line_for_each(std::size_t queries) const {
    if (filters_) filters_->require(queries);
    if (texts_) texts_->require(queries);
  }

  void answer_vectors(VectorFile& batch) {
    const VectorsView view = batch.values.as_vectors();
    std::span<const std::string> texts;
    if (request_.text) texts = {&*request_.text, 1};
    if (texts_) texts = texts_->share(answered_, view.rows);
    if (call_.arguments.has("text-column")) texts = batch.labels;
    answer(view, texts, batch.rows());
  }

  void answer(std::optional<VectorsView> queries, std::span<const std::string> texts, Rows names) {
    const std::size_t count = queries ? queries->rows : texts.size();
    if (!is_live_) require_a_line_for_each(count);
    std::vector<Condition> conditions;
    if (filters_)
      std::ranges::copy(filters_->share(answered_, count), std::back_inserter(conditions));
    StoreSearch more = request_.more;
    more.text = texts;
    more.conditions = conditions;
    const Stopwatch stopwatch;
    Answers answers = searcher_.answer(queries, request_.options, request_.radius, more);
    seconds_ += stopwatch.seconds();
    for (const auto count_of :
         {&Stats::exact_distances, &Stats::estimated_distances, &Stats::expanded, &Stats::scanned,
          &Stats::partitioned, &Stats::reads})
      stats_.*count_of += answers.stats.*count_of;
    searcher_.note_tightening();
    write(answers, names);
    answered_ += count;
  }

  void write(Answers& answers, Rows names) const {
    const bool is_store = searcher_.rows.store() != nullptr;
    const bool is_text = request_.output.is_text();
    if (is_store && !is_text) {
      const std::int64_t width = request_.radius ? 0 : request_.options.k.value_or(kDefaultK);
      turn_keys_into_ids(answers, static_cast<std::size_t>(width));
    }
    if (info_.has_labels) answers.labels = searcher_.rows.index()->labels(answers.ids);
    Neighbors found{answers.offsets,  answers.ids,         answers.distances,
                    answers.labels,   answers.error_bound, names,
                    info_.has_labels, answers.keys,        info_.has_keys};
    if (is_store && is_text) found.scores = answers.scores;
    if (is_text) found.contents = shown_.of(answers);
    found.first_query = answered_;
    request_.output.write(
        [&](const ByteSink& sink) { write_neighbors(sink, request_.output.format, found); });
  }

  const Call& call_;
  Request request_;
  Searcher searcher_;
  Shown shown_;
  Info info_;  ///< Of an index.
  std::optional<QueryLines> filters_;
  std::optional<QueryLines> texts_;
  bool is_live_ = false;
  std::size_t answered_ = 0;
  double seconds_ = 0;
  Stats stats_;
};

}  // namespace

void run_search(const Call& call) { Search(call).run(); }

}  // namespace deltaemg::cli
