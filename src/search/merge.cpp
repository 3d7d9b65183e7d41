#include "search/merge.hpp"

#include <algorithm>
#include <limits>
#include <set>

#include "deltaemg/error.hpp"
#include "rows/values.hpp"
#include "search/searcher.hpp"

namespace deltaemg {
namespace {

struct PartHit {
  float distance;
  Id id;
  std::size_t part;
  std::size_t at;  ///< In that part's arrays.

  friend auto operator<=>(const PartHit&, const PartHit&) = default;
};

std::size_t first_hit(const Result& result, std::size_t query) { return query * result.k; }
std::size_t first_hit(const RangeResult& result, std::size_t query) {
  return result.offsets[query];
}

/// Those of one query in all parts, nearest first, and without the padding.
template <class Part>
std::vector<PartHit> hits_in(std::span<const Part> parts, std::size_t query) {
  std::vector<PartHit> hits;
  for (std::size_t part = 0; part < parts.size(); ++part) {
    const Part& own = parts[part];
    for (std::size_t at = first_hit(own, query); at < first_hit(own, query + 1); ++at) {
      if (own.ids[at] != kNoId) hits.push_back({own.distances[at], own.ids[at], part, at});
    }
  }
  std::ranges::sort(hits);
  return hits;
}

/// Appends the hits, and padding up to `count`.
template <class Part>
void append_hits(Part& merged, std::span<const Part> parts, std::span<const PartHit> hits,
                 std::size_t count) {
  const bool has_keys = std::ranges::any_of(parts, [](auto& part) { return !part.keys.empty(); });
  const std::size_t end = merged.ids.size() + count;
  for (const PartHit& hit : hits.first(std::min(count, hits.size()))) {
    const std::vector<std::string>& keys = parts[hit.part].keys;
    merged.ids.push_back(hit.id);
    merged.distances.push_back(hit.distance);
    if (has_keys) merged.keys.push_back(keys.empty() ? "" : keys[hit.at]);
  }
  merged.ids.resize(end, kNoId);
  merged.distances.resize(end, std::numeric_limits<float>::infinity());
  if (has_keys) merged.keys.resize(end);
}

void require_alike(bool are_alike) {
  if (!are_alike) throw InvalidArgument("only answers to the same search can be merged");
}

}  // namespace

Group group_of(const Column& column, std::size_t at) {
  if (!column.missing.empty() && column.missing[at]) return {};
  if (column.type == ColumnType::string) return std::string_view(column.strings[at]);
  if (column.type != ColumnType::real) return column.integers.at(at);
  // One part's integers may have become floats, while another's have not.
  if (const auto whole = as_integer(column.reals[at])) return *whole;
  return column.reals[at];
}

Result merge(std::span<const Result> parts, std::span<const Column> groups) {
  require_alike(!parts.empty() && (groups.empty() || groups.size() == parts.size()));
  Result merged;
  merged.k = parts[0].k;
  merged.error_bound = parts[0].error_bound;
  for (std::size_t at = 0; at < parts.size(); ++at) {
    require_alike(parts[at].k == merged.k && parts[at].ids.size() == parts[0].ids.size());
    require_alike(groups.empty() || groups[at].size() == parts[at].ids.size());
    merged.stats += parts[at].stats;
    std::ranges::transform(merged.error_bound, parts[at].error_bound, merged.error_bound.begin(),
                           std::ranges::max);
  }
  for (std::size_t query = 0; query < merged.error_bound.size(); ++query) {
    std::vector<PartHit> kept;
    std::set<Group> seen;
    for (const PartHit& hit : hits_in(parts, query)) {
      if (groups.empty() || seen.insert(group_of(groups[hit.part], hit.at)).second)
        kept.push_back(hit);
    }
    append_hits(merged, parts, kept, merged.k);
  }
  return merged;
}

RangeResult merge(std::span<const RangeResult> parts) {
  require_alike(!parts.empty());
  RangeResult merged;
  for (const RangeResult& part : parts) {
    require_alike(part.offsets.size() == parts[0].offsets.size());
    merged.stats += part.stats;
  }
  merged.offsets.push_back(0);
  for (std::size_t query = 0; query + 1 < parts[0].offsets.size(); ++query) {
    const std::vector<PartHit> hits = hits_in(parts, query);
    append_hits(merged, parts, hits, hits.size());
    merged.offsets.push_back(merged.ids.size());
  }
  return merged;
}

}  // namespace deltaemg
