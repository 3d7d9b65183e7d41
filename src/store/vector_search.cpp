#include "store/vector_search.hpp"

#include "index/query/searches.hpp"
#include "search/merge.hpp"

namespace deltaemg::store {
namespace {

/// Keeps the first hit of each group, up to k.
void keep_first_of_groups(std::vector<Hit>& hits, const Attribute& column, std::size_t k) {
  FlatMap seen;
  bool has_seen_missing = false;
  std::size_t kept = 0;
  for (std::size_t at = 0; at < hits.size() && kept < k; ++at) {
    const auto value = column.values().find(hits[at].id);
    if (value ? seen.assign(value->second, 0) : !std::exchange(has_seen_missing, true))
      hits[kept++] = hits[at];
  }
  hits.resize(kept);
}

}  // namespace

VectorSearch::VectorSearch(RowReader& reader, RowFilter& filter, const SearchOptions& options,
                           const Job& job, Stats& stats)
    : reader_(reader), filter_(filter), options_(options), job_(job), stats_(stats) {}

template <class Search>
auto VectorSearch::of_segments(std::size_t queries, const Attribute* groups, Search search) {
  const Reading& reading = reader_.reading;
  SearchOptions options = options_;
  options.group_by = groups != nullptr ? std::optional(groups->name()) : std::nullopt;
  std::vector<std::invoke_result_t<Search, const SharedState&, SearchOptions&, Restriction>>
      answers;
  for (const Part& part : reading.view().parts) {
    if (part.size() == 0) continue;
    if (options_.progress) options.progress = job_.counting(queries * part.size() / reading.size());
    answers.push_back(
        search(part.segment->index(reading.catalog()), options, filter_.restriction(part)));
  }
  if (!is_calibrated(options) || options.audit == Audit::off) return answers;
  constexpr std::uint64_t kQueriesPerLook = 64;
  const std::uint64_t before = reading.session.audited_queries.fetch_add(queries);
  if (before / kQueriesPerLook != (before + queries) / kQueriesPerLook) {
    for (const Part& part : reading.view().parts) part.segment->keep_lessons(false);
  }
  return answers;
}

std::vector<std::vector<Hit>> VectorSearch::of_log(const VectorsView& queries,
                                                   const Wanted& wanted) {
  const Reading& reading = reader_.reading;
  std::vector<std::vector<Hit>> hits(queries.rows);
  if (reading.head().logged() == 0) return hits;
  const Tail& tail = reading.tail();
  const Space space = plain_space(reading.catalog().shape);
  const std::function<bool(Id)> passes = filter_.log_test();
  job_.uncounted().for_each(queries.rows, 8, [&](std::size_t row) {
    EmbeddedVector query = embedded_query(space, queries, row);
    hits[row] = tail.scan(query, wanted, passes);
  });
  stats_.exact_distances += queries.rows * reading.head().logged();
  return hits;
}

Result VectorSearch::nearest(const VectorsView& queries, std::size_t k, const Attribute* groups) {
  std::vector<Result> parts = of_segments(
      queries.rows, groups,
      [&](const SharedState& index, SearchOptions& options, const Restriction& restriction) {
        if (options.beam) options.beam = std::max(*options.beam, static_cast<std::int64_t>(k));
        return deltaemg::nearest(index, queries, k, options, restriction);
      });
  Result& logged = parts.emplace_back(Result{k,
                                             std::vector<Id>(queries.rows * k, kNoId),
                                             std::vector<float>(queries.rows * k, kInfinity),
                                             std::vector<float>(queries.rows),
                                             {}});
  // To be grouped, a query needs all of the log's rows, so few go at a time.
  const std::size_t step = groups != nullptr ? 16 : queries.rows;
  for (std::size_t first = 0; first < queries.rows; first += step) {
    std::size_t row = first;
    for (std::vector<Hit>& hits : of_log(queries.slice(first, std::min(step, queries.rows - first)),
                                         {.k = groups != nullptr ? kUnlimited : k})) {
      if (groups != nullptr && !hits.empty())
        keep_first_of_groups(hits, *reader_.reading.tail().records().find(groups->name(), false),
                             k);
      for (std::size_t rank = 0; rank < hits.size(); ++rank) {
        logged.ids[row * k + rank] = hits[rank].id;
        logged.distances[row * k + rank] = static_cast<float>(hits[rank].distance);
      }
      ++row;
    }
  }
  std::vector<Column> values;
  for (std::size_t at = 0; groups != nullptr && at < parts.size(); ++at)
    values.push_back(reader_.values(*groups, parts[at].ids));
  Result merged = merge(parts, values);
  stats_ += merged.stats;
  return merged;
}

RangeResult VectorSearch::within(const VectorsView& queries, double radius) {
  std::vector<RangeResult> parts = of_segments(
      queries.rows, nullptr,
      [&](const SharedState& index, const SearchOptions& options, const Restriction& restriction) {
        return deltaemg::within(index, queries, radius, options, {&restriction, 1});
      });
  RangeResult& logged = parts.emplace_back(RangeResult{{0}, {}, {}, {}});
  for (const std::vector<Hit>& hits : of_log(queries, {.radius = radius})) {
    for (const Hit& hit : hits) {
      logged.ids.push_back(hit.id);
      logged.distances.push_back(static_cast<float>(hit.distance));
    }
    logged.offsets.push_back(logged.ids.size());
  }
  RangeResult merged = merge(parts);
  stats_ += merged.stats;
  return merged;
}

}  // namespace deltaemg::store
