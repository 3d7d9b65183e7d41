// Index's searches: their arguments, and the shape of their results.
#include "index/query/searches.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <iterator>

#include "index/checks.hpp"
#include "index/impl.hpp"
#include "index/options.hpp"
#include "index/query/filtered_batch.hpp"
#include "index/query/grouped_search.hpp"

namespace deltaemg {
namespace {

Result with_room(std::size_t queries, std::size_t k) {
  return {k,
          std::vector<Id>(queries * k),
          std::vector<float>(queries * k),
          std::vector<float>(queries),
          {}};
}

}  // namespace

void check_search(std::size_t dim, Metric metric, Kind kind, const VectorsView& queries,
                  const SearchOptions& options) {
  validate(options);
  check_shape(queries, dim, "queries");
  if (options.max_error && traits_of(metric).by_product) {
    throw InvalidArgument("max_error is undefined for the ip metric: use recall or exact");
  }
  if (!options.filters.empty()) {
    if (options.filters.size() != queries.rows) {
      throw InvalidArgument("there are " + std::to_string(queries.rows) + " queries, but " +
                            std::to_string(options.filters.size()) + " filters");
    }
    check_queries(queries, metric);
  }
  if (options.alpha || options.beam) require_graph(kind, options.alpha ? "alpha" : "beam");
  if (options.rule && kind != Kind::quantized) {
    throw InvalidArgument("rule applies to the quantized kind only");
  }
}

std::size_t checked_k(const SearchOptions& options) {
  const auto k = static_cast<std::size_t>(options.k.value_or(kDefaultK));
  if (options.beam && static_cast<std::size_t>(*options.beam) < k) {
    throw InvalidArgument("beam must be at least k, which is " + std::to_string(k));
  }
  return k;
}

void check_radius(double radius, Metric metric, const SearchOptions& options) {
  if (options.k) throw InvalidArgument("a search by radius takes no k");
  if (options.group_by) throw InvalidArgument("a search by radius takes no group_by");
  if (std::isnan(radius) || (radius < 0 && !traits_of(metric).by_product)) {
    throw InvalidArgument("radius must be a number, and at least 0 unless the metric is ip");
  }
}

Result nearest(const SharedState& shared, const VectorsView& queries, std::size_t k,
               const SearchOptions& options, const Restriction& restriction) {
  Result result = with_room(queries.rows, k);
  if (options.group_by) {
    search_groups(shared, queries, options, restriction, result);
    return result;
  }
  Lazy<std::vector<std::string>> keys;
  const auto take = [&](const State& state, std::size_t row, std::span<const Hit> hits,
                        float bound) {
    if (state.records.has_keys())
      keys.get([&] { return std::vector<std::string>(result.ids.size()); });
    for (std::size_t rank = 0; rank < k; ++rank) {
      const Hit hit = rank < hits.size() ? hits[rank] : Hit{kInfinity, kNoId};
      result.ids[row * k + rank] = hit.id;
      result.distances[row * k + rank] = static_cast<float>(hit.distance);
      if (auto* made = keys.peek()) (*made)[row * k + rank] = state.records.key_of(hit.id);
    }
    result.error_bound[row] = bound;
  };
  result.stats = answer({shared, queries, options, {.k = k}, restriction, std::cref(take)});
  if (auto* made = keys.peek()) result.keys = std::move(*made);
  return result;
}

Filter::Filter(std::span<const Id> ids) {
  std::ranges::for_each(ids, check_id);
  impl_ = std::make_shared<Impl>(Impl{std::make_shared<AllowedIds>(ids)});
}

Filter::Filter(const Condition& where, const Filter* among)
    : impl_(std::make_shared<Impl>(among != nullptr ? *among->impl_ : Impl{})) {
  impl_->where = Restriction{nullptr, impl_->where}.narrowed(required(where)).where;
}

std::size_t Filter::size() const noexcept { return impl_->ids ? impl_->ids->set().size() : 0; }

std::size_t Filter::nbytes() const noexcept { return impl_->ids ? impl_->ids->bytes() : 0; }

Restriction Index::Impl::restriction(const Filter* allow, const Condition& where) {
  if (allow == nullptr) return {nullptr, where};
  return Restriction{allow->impl_->ids.get(), allow->impl_->where}.narrowed(where);
}

std::vector<Restriction> Index::Impl::restrictions(const SearchOptions& options,
                                                   std::deque<AllowedIds>& shared_ids) {
  const Restriction common = restriction(options.allow, options.where);
  std::vector<Restriction> each;
  for (const Filter* filter : options.filters) {
    Restriction& own = each.emplace_back(restriction(filter, common.where));
    if (own.ids != nullptr && common.ids != nullptr) {
      std::vector<Id> both;
      std::ranges::copy_if(own.ids->ids(), std::back_inserter(both),
                           [&](Id id) { return common.ids->set().find(id).has_value(); });
      own.ids = &shared_ids.emplace_back(both);
    } else if (own.ids == nullptr) {
      own.ids = common.ids;
    }
  }
  return each;
}

Filter Index::filter(std::span<const Id> ids) const {
  Filter filter(ids);
  static_cast<void>(
      Impl::restriction(&filter, {}).select(Reader(impl_->shared, Stay::lengthy).state()));
  return filter;
}

AuditInfo Index::audit() const { return impl_->shared.auditor().info(); }

Result Index::search(VectorsView queries, const SearchOptions& options) const {
  check_search(dim(), metric(), kind(), queries, options);
  const std::size_t k = checked_k(options);
  if (options.filters.empty())
    return nearest(impl_->shared, queries, k, options,
                   Impl::restriction(options.allow, options.where));

  Result result = with_room(queries.rows, k);
  Lazy<std::vector<std::string>> keys;
  const auto search_group = [&](std::span<const std::size_t> rows, const VectorsView& some,
                                const SearchOptions& own, const Restriction& restriction) {
    Result part = nearest(impl_->shared, some, k, own, restriction);
    for (std::size_t i = 0; i < rows.size(); ++i) {
      std::copy_n(&part.ids[i * k], k, &result.ids[rows[i] * k]);
      std::copy_n(&part.distances[i * k], k, &result.distances[rows[i] * k]);
      result.error_bound[rows[i]] = part.error_bound[i];
      if (part.keys.empty()) continue;
      std::ranges::move(std::span(part.keys).subspan(i * k, k), &keys.get([&] {
        return std::vector<std::string>(result.ids.size());
      })[rows[i] * k]);
    }
    return part.stats;
  };
  std::deque<AllowedIds> shared_ids;
  result.stats = for_each_group(impl_->shared, queries, options,
                                Impl::restrictions(options, shared_ids), search_group);
  if (auto* made = keys.peek()) result.keys = std::move(*made);
  return result;
}

RangeResult Index::within(VectorsView queries, double radius, const SearchOptions& options) const {
  check_search(dim(), metric(), kind(), queries, options);
  check_radius(radius, metric(), options);
  std::deque<AllowedIds> shared_ids;
  return deltaemg::within(impl_->shared, queries, radius, options,
                          options.filters.empty()
                              ? std::vector{Impl::restriction(options.allow, options.where)}
                              : Impl::restrictions(options, shared_ids));
}

RangeResult within(const SharedState& shared, const VectorsView& queries, double radius,
                   const SearchOptions& options, std::span<const Restriction> restrictions) {
  std::vector<std::vector<Hit>> rows(queries.rows);
  std::vector<std::vector<std::string>> keys(queries.rows);
  std::atomic<bool> has_keys = false;
  // With no `places`, the queries are those of the whole batch.
  const auto search_group = [&](std::span<const std::size_t> places, const VectorsView& some,
                                const SearchOptions& own, const Restriction& restriction) {
    const auto take = [&](const State& state, std::size_t i, std::span<const Hit> hits,
                          float /*bound*/) {
      const std::size_t row = places.empty() ? i : places[i];
      rows[row].assign(hits.begin(), hits.end());
      keys[row].clear();
      if (!state.records.has_keys()) return;
      has_keys = true;
      for (const Hit& hit : hits) keys[row].emplace_back(state.records.key_of(hit.id));
    };
    const Wanted wanted{.radius = std::clamp(radius, -1e300, 1e300)};
    return answer({shared, some, own, wanted, restriction, std::cref(take)});
  };
  RangeResult result;
  result.stats = options.filters.empty()
                     ? search_group({}, queries, options, restrictions[0])
                     : for_each_group(shared, queries, options, restrictions, search_group);
  result.offsets.push_back(0);
  for (const std::vector<Hit>& hits : rows) {
    for (const Hit& hit : hits) {
      result.ids.push_back(hit.id);
      result.distances.push_back(static_cast<float>(hit.distance));
    }
    result.offsets.push_back(result.ids.size());
  }
  if (has_keys) result.keys.resize(result.ids.size());
  for (std::size_t row = 0; row < keys.size(); ++row) {
    if (!keys[row].empty()) std::ranges::move(keys[row], &result.keys[result.offsets[row]]);
  }
  return result;
}

}  // namespace deltaemg
