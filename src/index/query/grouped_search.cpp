// A query asks for ever more rows, until they hold k groups. Where a few large groups fill even a
// long answer, it goes on among the rows of the other groups.
#include "index/query/grouped_search.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

#include "index/options.hpp"
#include "index/query/filtered_batch.hpp"
#include "rows/values.hpp"
#include "vectors/survey.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kFirstRowsPerGroup = 2;
constexpr std::size_t kDeepening = 4;
/// Beyond both, leaving groups out costs less than ranking their rows.
constexpr std::size_t kMostRowsPerGroup = 32;
constexpr std::size_t kLongAnswer = 1024;
/// Bounds the memory: so many rows, over all its queries, does one search ask for.
constexpr std::size_t kRowsInOneSearch = std::size_t{1} << 22;

/// The recall of so many rows that keeps the promise for k groups among them, even if each row that
/// is missed loses a group.
double recall_of_rows(const SearchOptions& options, std::size_t k, std::size_t rows) {
  return 1 - (1 - options.recall.value_or(kDefaultRecall)) * static_cast<double>(k) /
                 static_cast<double>(rows);
}

class GroupedSearch {
 public:
  GroupedSearch(const SharedState& shared, const VectorsView& queries, const SearchOptions& options,
                const std::string& column, Result& result)
      : shared_(shared), queries_(queries), options_(options), column_(column), result_(result) {}

  void run(const Restriction& restriction, const Job& job) {
    job.begin(stage::kSearching, queries_.rows);
    std::vector<Query> open;
    for (std::size_t row = 0; row < queries_.rows; ++row) open.push_back({row});
    const std::size_t deepest = std::max(kLongAnswer, kMostRowsPerGroup * result_.k);
    std::size_t rows = kFirstRowsPerGroup * result_.k;
    for (;; rows *= kDeepening) {
      const std::size_t together = std::max<std::size_t>(kRowsInOneSearch / rows, 1);
      for (std::size_t first = 0; first < open.size(); first += together) {
        search(std::span(open).subspan(first, std::min(together, open.size() - first)), rows,
               restriction, job);
      }
      std::erase_if(open, [](const Query& query) { return query.is_done; });
      if (open.empty() || rows * kDeepening > deepest) break;
    }
    for (Query& query : open) {
      while (!query.is_done) {
        query.settled = query.groups.size();
        query.settled_bound = result_.error_bound[query.row];
        const Condition others = Condition::negation(Condition::one_of(column_, query.groups));
        search({&query, 1}, rows, restriction.narrowed(others), job);
      }
    }
    job.finish();
  }

 private:
  struct Query {
    std::size_t row;
    std::vector<AttributeValue> groups{};  ///< Those found so far.
    std::size_t settled = 0;               ///< So many of them are left out of its searches.
    float settled_bound = 0;
    bool is_done = false;
  };

  void search(std::span<Query> batch, std::size_t rows, const Restriction& restriction,
              const Job& job) {
    const std::size_t dim = queries_.dim;
    std::vector<float> values(batch.size() * dim);
    for (std::size_t i = 0; i < batch.size(); ++i)
      queries_.copy_row(batch[i].row, &values[i * dim]);
    SearchOptions options = options_;
    if (options.beam) options.beam = std::max(*options.beam, static_cast<std::int64_t>(rows));
    bool is_unsampled = false;
    if (is_calibrated(options) && options.max_error) {
      options.max_error = 0;  // One missed row may be all of its group, however many rows are near.
    } else if (is_calibrated(options)) {
      const double recall = recall_of_rows(options, result_.k, rows);
      is_unsampled = loss_index(1 - recall) == kLosses.size();
      if (!is_unsampled) options.recall = recall;
    }
    // How many rounds there will be is not known. Each counts as half of its queries' work.
    options.progress = job.counting(batch.size() / 2);
    const auto take = [&](const State& state, std::size_t i, std::span<const Hit> hits,
                          float bound) {
      keep_groups(state.records, hits, batch[i]);
      batch[i].is_done = batch[i].groups.size() == result_.k || hits.size() < rows;
      result_.error_bound[batch[i].row] = std::max(bound, batch[i].settled_bound);
    };
    const VectorsView view(values.data(), batch.size(), dim);
    result_.stats +=
        answer({shared_, view, options, {.k = rows}, restriction, std::cref(take), is_unsampled});
    for (Query& query : batch) {
      // Only a damaged file gives rows of groups that were left out.
      query.is_done |= query.groups.size() == query.settled;
      if (query.is_done) query.groups = {};
    }
  }

  void keep_groups(const Records& records, std::span<const Hit> hits, Query& query) {
    const Attribute& column = grouping_column(records, column_);
    const auto put = [&](std::size_t rank, Hit hit) {
      const std::size_t at = query.row * result_.k + rank;
      result_.ids[at] = hit.id;
      result_.distances[at] = static_cast<float>(hit.distance);
      result_.keys[at] = records.key_of(hit.id);
    };
    query.groups.resize(query.settled);
    FlatMap seen;
    bool has_seen_missing = false;
    for (const Hit& hit : hits) {
      if (query.groups.size() == result_.k) break;
      const auto value = column.values().find(hit.id);
      if (value ? !seen.assign(value->second, 0) : std::exchange(has_seen_missing, true)) continue;
      put(query.groups.size(), hit);
      query.groups.push_back(column.value_of(hit.id));
    }
    for (std::size_t rank = query.groups.size(); rank < result_.k; ++rank) {
      put(rank, {kInfinity, kNoId});
    }
  }

  const SharedState& shared_;
  const VectorsView& queries_;
  const SearchOptions& options_;
  const std::string& column_;
  Result& result_;
};

/// A search that leaves groups out may find a row that an earlier one missed.
void sort_hits(Result& result) {
  std::vector<std::tuple<float, Id, std::string>> hits;
  for (std::size_t first = 0; first < result.ids.size(); first += result.k) {
    if (std::ranges::is_sorted(std::span(result.distances).subspan(first, result.k))) continue;
    hits.clear();
    for (std::size_t at = first; at < first + result.k; ++at) {
      hits.emplace_back(result.distances[at], result.ids[at], std::move(result.keys[at]));
    }
    std::ranges::sort(hits);
    for (std::size_t at = first; at < first + result.k; ++at) {
      std::tie(result.distances[at], result.ids[at], result.keys[at]) = std::move(hits[at - first]);
    }
  }
}

}  // namespace

const Attribute& grouping_column(const Records& records, const std::string& name) {
  const Attribute* column = records.find(name, true);
  if (column != nullptr && !column->is_list()) return *column;
  throw InvalidArgument("cannot group by " + in_quotes(name) +
                        (column != nullptr ? ", which holds lists" : ", which is no column") +
                        "; " + records.list_columns());
}

void search_groups(const SharedState& shared, const VectorsView& queries,
                   const SearchOptions& options, const Restriction& restriction, Result& result) {
  std::optional<std::string> column;
  Metric metric{};
  {
    const Reader reader(shared, Stay::lengthy);
    // A new index has no columns yet, so any name will do.
    if (reader.state().size() > 0 || !reader.state().records.attributes().empty())
      column = grouping_column(reader.state().records, options.group_by.value_or("")).name();
    metric = reader.state().contents.graph.space().metric;
    static_cast<void>(restriction.select(reader.state(), {.fewest_estimated = 0}));
  }
  check_queries(queries, metric);
  if (!column) {
    std::ranges::fill(result.ids, kNoId);
    std::ranges::fill(result.distances, kInfinity);
    return;
  }
  Reporter reporter(options.progress);
  result.keys.resize(result.ids.size());
  GroupedSearch(shared, queries, options, *column, result)
      .run(restriction, Job(options.threads, &reporter));
  sort_hits(result);
  if (std::ranges::all_of(result.keys, [](const std::string& key) { return key.empty(); }) &&
      !Reader(shared).state().records.has_keys()) {
    result.keys = {};
  }
}

}  // namespace deltaemg
