#include "index/query/filtered_batch.hpp"

#include <algorithm>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "deltaemg/error.hpp"
#include "search/searcher.hpp"
#include "vectors/survey.hpp"

namespace deltaemg {
namespace {

/// A group with so many queries for each thread gets all threads. Smaller ones run side by side.
constexpr std::size_t kQueriesPerThread = 32;

bool are_same(const Restriction& a, const Restriction& b) {
  if (a.ids != b.ids &&
      (a.ids == nullptr || b.ids == nullptr || !std::ranges::equal(a.ids->ids(), b.ids->ids())))
    return false;
  return a.where && b.where ? is_same(*a.where.expression(), *b.where.expression())
                            : !a.where && !b.where;
}

std::vector<std::vector<std::size_t>> group_rows(std::span<const Restriction> restrictions) {
  std::vector<std::vector<std::size_t>> groups;
  std::unordered_map<std::uint64_t, std::size_t> by_hash;
  for (std::size_t row = 0; row < restrictions.size(); ++row) {
    std::size_t group = by_hash.try_emplace(restrictions[row].hash(), groups.size()).first->second;
    if (group < groups.size() && !are_same(restrictions[groups[group][0]], restrictions[row]))
      group = groups.size();
    (group < groups.size() ? groups[group] : groups.emplace_back()).push_back(row);
  }
  return groups;
}

}  // namespace

void check_queries(const VectorsView& queries, Metric metric) {
  std::vector<float> query(queries.dim);
  for (std::size_t row = 0; row < queries.rows; ++row) {
    queries.copy_row(row, query.data());
    checked_norm(query.data(), queries.dim, metric, "query", row);
  }
}

Stats for_each_group(const SharedState& shared, const VectorsView& queries,
                     const SearchOptions& options, std::span<const Restriction> restrictions,
                     const SearchGroup& search) {
  Reporter reporter(options.progress);
  const Job job = Reader(shared).state().residence.bound(Job(options.threads, &reporter));
  job.begin(stage::kSearching, queries.rows);
  std::vector<std::vector<std::size_t>> groups = group_rows(restrictions);
  const auto end_of_large = std::stable_partition(
      groups.begin(), groups.end(),
      [&](const auto& rows) { return rows.size() >= kQueriesPerThread * job.threads(); });

  const std::span small(end_of_large, groups.end());

  Stats total;
  Mutex mutex;
  const auto run = [&](std::span<const std::size_t> rows, const SearchOptions& own) {
    std::vector<float> values(rows.size() * queries.dim);
    for (std::size_t i = 0; i < rows.size(); ++i)
      queries.copy_row(rows[i], &values[i * queries.dim]);
    Stats stats;
    try {
      stats = search(rows, {values.data(), rows.size(), queries.dim}, own, restrictions[rows[0]]);
    } catch (const InvalidArgument& error) {
      throw InvalidArgument("query " + std::to_string(rows[0]) + ": " + error.what());
    }
    const MutexLock guard(mutex);
    total += stats;
  };
  SearchOptions own = options;
  for (const std::vector<std::size_t>& rows : std::span(groups.begin(), end_of_large)) {
    own.progress = job.counting(rows.size());
    run(rows, own);
  }
  own.threads = 1;
  own.progress = {};
  job.for_each(small.size(), 1, [&](std::size_t i) { run(small[i], own); });
  job.finish();
  return total;
}

}  // namespace deltaemg
