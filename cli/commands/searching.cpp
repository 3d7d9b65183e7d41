#include "cli/commands/searching.hpp"

#include <deque>
#include <utility>

namespace deltaemg::cli {
namespace {

/// The numbers that stand for keys start here. A key with so large a number gets one too.
constexpr Id kFirstStandIn = Id{1} << 62;

/// Their flags are checked before any file is read.
const Call& with_sound_flags(const Call& call) {
  call.arguments.exclude("allow", "keys");
  for (const char* flag : {"allow", "keys"}) UserFile::flagged(call, flag);
  return call;
}

template <class Found>
Answers answers_from(Found found) {
  Answers answers;
  answers.ids = std::move(found.ids);
  answers.keys = std::move(found.keys);
  answers.distances = std::move(found.distances);
  answers.stats = found.stats;
  if constexpr (std::same_as<Found, RangeResult>) {
    answers.offsets = std::move(found.offsets);
  } else {
    answers.error_bound = std::move(found.error_bound);
    for (std::size_t query = 0; query <= answers.error_bound.size(); ++query)
      answers.offsets.push_back(query * found.k);
  }
  return answers;
}

}  // namespace

SearchOptions search_options(const Arguments& arguments, const RunOptions& run) {
  SearchOptions options{.k = arguments.integer("k"),
                        .alpha = arguments.real("alpha"),
                        .beam = arguments.integer("beam"),
                        .recall = arguments.real("recall"),
                        .max_error = arguments.real("max-error"),
                        .confidence = arguments.real("confidence"),
                        .prove = arguments.has("prove"),
                        .exact = arguments.has("exact"),
                        .threads = run.threads,
                        .progress = run.progress,
                        .group_by = arguments.text("group-by")};
  if (const auto where = arguments.text("where")) options.where = *where;
  arguments.exclude("audit", "no-audit");
  const std::string audit =
      arguments.text("audit").value_or(arguments.has("no-audit") ? "off" : "on");
  as_usage([&] {
    if (const auto rule = arguments.text("rule")) options.rule = parse_rule(*rule);
    options.audit = parse_audit(audit == "true" ? "on" : audit == "false" ? "off" : audit);
    validate(options);
  });
  return options;
}

Searcher::Searcher(const Call& call)
    : rows(with_sound_flags(call), call.arguments.has("mmap")),
      console_(&call.console),
      tightened_(rows.audit().tightened) {
  std::optional<std::vector<Id>> ids;
  if (auto file = UserFile::flagged(call, "allow")) ids = file->ids(rows.roles());
  if (const auto file = UserFile::flagged(call, "keys"))
    keys_ = read_labels(file->source(), file->options);
  const Index* index = rows.index();
  if (index == nullptr) {
    if (ids) keys_ = as_keys(*ids);
    return;
  }
  if (keys_) {
    std::erase_if(*keys_, [&](const std::string& key) { return !index->contains_key(key); });
    ids = index->ids_of(*keys_);
  }
  if (ids) filter_ = index->filter(*ids);
}

Answers Searcher::answer(std::optional<VectorsView> queries, SearchOptions options,
                         std::optional<double> radius, StoreSearch more) const {
  if (const Store* store = rows.store()) {
    if (keys_) more.rows.keys = *keys_;
    return {radius ? store->within(*queries, *radius, options, more)
                   : store->search(queries, options, more)};
  }
  const Index& index = *rows.index();
  std::deque<Filter> filters;
  std::vector<const Filter*> each;
  for (const Condition& own : more.conditions) each.push_back(&filters.emplace_back(own, nullptr));
  options.filters = each;
  options.allow = filter_ ? &*filter_ : nullptr;
  Answers answers = radius ? answers_from(index.within(*queries, *radius, options))
                           : answers_from(index.search(*queries, options));
  if (more.rows.columns) answers.attributes = index.attributes(answers.ids, *more.rows.columns);
  return answers;
}

Result Searcher::search(VectorsView queries, SearchOptions options) {
  if (const Index* index = rows.index()) {
    options.allow = filter_ ? &*filter_ : nullptr;
    return index->search(queries, options);
  }
  const Answers hits =
      answer(queries, options, {}, {.rows = {.columns = std::vector<std::string>()}});
  const auto k = static_cast<std::size_t>(options.k.value_or(kDefaultK));
  Result result{k, std::vector<Id>(queries.rows * k, kNoId), {}, {}, hits.stats};
  for (std::size_t query = 0; query < queries.rows; ++query) {
    for (std::size_t at = hits.offsets[query]; at < hits.offsets[query + 1]; ++at)
      result.ids[query * k + at - hits.offsets[query]] = number_for(hits.keys[at]);
  }
  return result;
}

Id Searcher::number_for(const std::string& key) {
  if (const auto id = id_of_key(key); id && *id < kFirstStandIn) return *id;
  const auto [at, is_new] =
      numbers_.try_emplace(key, kFirstStandIn + static_cast<Id>(numbered_.size()));
  if (is_new) numbered_.push_back(key);
  return at->second;
}

std::vector<float> Searcher::vector_of(Id id) const {
  if (const Index* index = rows.index()) return index->get({&id, 1});
  const auto place = static_cast<std::size_t>(id - kFirstStandIn);
  const std::string key =
      id >= kFirstStandIn && place < numbered_.size() ? numbered_[place] : std::to_string(id);
  return rows.store()->get({&key, 1});
}

void Searcher::note_tightening() {
  if (tightened_ || !rows.audit().tightened) return;
  tightened_ = true;
  console_->note(
      {"these queries are unlike the calibration sample, so the audit tightened the search; "
       "'deltaemg calibrate INDEX QUERIES' spares later calls most of the checks, and saves those "
       "queries in the index"});
}

}  // namespace deltaemg::cli
