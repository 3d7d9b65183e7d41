// Index's searches: their arguments, and the shape of their results.
#include <algorithm>
#include <atomic>
#include <cmath>

#include "index/checks.hpp"
#include "index/impl.hpp"
#include "index/options.hpp"
#include "index/query/grouped_search.hpp"
#include "index/query/search_call.hpp"

namespace deltaemg {
namespace {

void check(const Index& index, const VectorsView& queries, const SearchOptions& options) {
  validate(options);
  check_shape(queries, index.dim(), "queries");
  if (options.max_error && traits_of(index.metric()).by_product) {
    throw InvalidArgument("max_error is undefined for the ip metric: use recall or exact");
  }
  if (options.rule && index.kind() != Kind::quantized) {
    throw InvalidArgument("rule applies to the quantized kind only");
  }
}

}  // namespace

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

Filter Index::filter(std::span<const Id> ids) const {
  Filter filter(ids);
  static_cast<void>(
      Impl::restriction(&filter, {}).select(Reader(impl_->shared, Stay::lengthy).state()));
  return filter;
}

AuditInfo Index::audit() const { return impl_->shared.auditor().info(); }

Result Index::search(VectorsView queries, const SearchOptions& options) const {
  check(*this, queries, options);
  Result result;
  result.k = static_cast<std::size_t>(options.k.value_or(kDefaultK));
  if (options.beam && static_cast<std::size_t>(*options.beam) < result.k) {
    throw InvalidArgument("beam must be at least k, which is " + std::to_string(result.k));
  }
  result.ids.resize(queries.rows * result.k);
  result.distances.resize(queries.rows * result.k);
  result.error_bound.resize(queries.rows);
  const Restriction restriction = Impl::restriction(options.allow, options.where);
  if (options.group_by) {
    search_groups(impl_->shared, queries, options, restriction, result);
    return result;
  }
  Lazy<std::vector<std::string>> keys;
  const auto take = [&](const State& state, std::size_t row, std::span<const Hit> hits,
                        float bound) {
    if (state.records.has_keys())
      keys.get([&] { return std::vector<std::string>(result.ids.size()); });
    for (std::size_t rank = 0; rank < result.k; ++rank) {
      const Hit hit = rank < hits.size() ? hits[rank] : Hit{kInfinity, kNoId};
      result.ids[row * result.k + rank] = hit.id;
      result.distances[row * result.k + rank] = static_cast<float>(hit.distance);
      if (auto* made = keys.peek()) (*made)[row * result.k + rank] = state.records.key_of(hit.id);
    }
    result.error_bound[row] = bound;
  };
  result.stats =
      answer({impl_->shared, queries, options, {.k = result.k}, restriction, std::cref(take)});
  if (auto* made = keys.peek()) result.keys = std::move(*made);
  return result;
}

RangeResult Index::within(VectorsView queries, double radius, const SearchOptions& options) const {
  check(*this, queries, options);
  if (options.k) throw InvalidArgument("a search by radius takes no k");
  if (options.group_by) throw InvalidArgument("a search by radius takes no group_by");
  if (std::isnan(radius) || (radius < 0 && !traits_of(metric()).by_product)) {
    throw InvalidArgument("radius must be a number, and at least 0 unless the metric is ip");
  }
  std::vector<std::vector<Hit>> rows(queries.rows);
  std::vector<std::vector<std::string>> keys(queries.rows);
  std::atomic<bool> has_keys = false;
  const auto take = [&](const State& state, std::size_t row, std::span<const Hit> hits,
                        float /*bound*/) {
    rows[row].assign(hits.begin(), hits.end());
    keys[row].clear();
    if (!state.records.has_keys()) return;
    has_keys = true;
    for (const Hit& hit : hits) keys[row].emplace_back(state.records.key_of(hit.id));
  };
  const Restriction restriction = Impl::restriction(options.allow, options.where);
  const Wanted wanted{.radius = std::clamp(radius, -1e300, 1e300)};
  RangeResult result;
  result.stats = answer({impl_->shared, queries, options, wanted, restriction, std::cref(take)});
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
