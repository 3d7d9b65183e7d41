// The calls that search, list and describe indexes and stores.
#include <algorithm>
#include <iterator>

#include "c/collection.hpp"

namespace deltaemg::c {
namespace {

/// The options that the header calls WHICH and PARTS, but for `ids`.
struct Wish {
  explicit Wish(Options& options) {
    options.read("where", where);
    options.read("keys", keys);
    options.read("columns", columns);
    options.read("with_texts", texts);
    options.read("with_vectors", vectors);
  }

  [[nodiscard]] Selector selector() const {
    Selector rows{.columns = columns.value_or(Strings()), .vectors = vectors};
    if (keys) rows.keys = *keys;
    return rows;
  }

  Condition where;
  std::optional<Strings> keys;
  std::optional<Strings> columns;
  bool texts = false;
  bool vectors = false;
};

std::vector<Id> sorted(std::vector<Id> ids) {
  std::ranges::sort(ids);
  ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
  return ids;
}

std::vector<Id> in_both(const std::vector<Id>& a, const std::vector<Id>& b) {
  std::vector<Id> both;
  std::ranges::set_intersection(a, b, std::back_inserter(both));
  return both;
}

/// Those that `ids` and `keys` allow, ascending.
std::optional<std::vector<Id>> named_ids(const Index& index, Options& options, const Wish& wish) {
  std::optional<std::vector<Id>> ids;
  if (options.read("ids", ids)) {
    std::erase_if(*ids, [](Id id) { return id < 0; });
    ids = sorted(std::move(*ids));
  }
  if (!wish.keys) return ids;
  Strings held = *wish.keys;
  std::erase_if(held, [&](const std::string& key) { return !index.contains_key(key); });
  const std::vector<Id> keyed = sorted(index.ids_of(held));
  return ids ? in_both(*ids, keyed) : keyed;
}

void set_parts(deltaemg_result& answer, const Index& index, const Wish& wish) {
  const std::span ids(deltaemg_ids(&answer), answer.size);
  if (wish.columns)
    answer.set("attributes", answer.attributes(index.attributes(ids, *wish.columns)));
  if (wish.texts) answer.set("texts", answer.names(index.labels(ids)));
  if (wish.vectors) answer.set("vectors", answer.array(DELTAEMG_FLOATS, index.get(ids)));
}

Answer answer_of(Table& table, const Wish& wish) {
  auto answer = std::make_unique<deltaemg_result>(table.keys.size());
  answer->set("keys", answer->names(std::move(table.keys)));
  if (wish.columns) answer->set("attributes", answer->attributes(std::move(table.attributes)));
  if (wish.texts) answer->set("texts", answer->texts(std::move(table.texts)));
  if (wish.vectors)
    answer->set("vectors", answer->array(DELTAEMG_FLOATS, std::move(table.vectors)));
  return answer;
}

struct SearchWish : Wish {
  explicit SearchWish(Options& options) : Wish(options) {
    options.read("k", search.k);
    options.read("radius", radius);
    options.read("alpha", search.alpha);
    options.read("beam", search.beam);
    options.read("audit", search.audit);
    options.read("group_by", search.group_by);
    options.read_accuracy(search);
    options.read_run(search);
    search.where = where;
  }

  SearchOptions search;
  std::optional<double> radius;
};

Answer search_in(const Index& index, const deltaemg_vectors* queries, Options& options) {
  if (options.take("text") != nullptr)
    throw InvalidArgument("a search by keywords needs a store, not an index");
  SearchWish wish(options);
  std::optional<Filter> allow;
  if (const auto ids = named_ids(index, options, wish)) wish.search.allow = &allow.emplace(*ids);
  options.finish();
  auto answer = std::make_unique<deltaemg_result>();
  if (wish.radius) {
    answer->set_hits(index.within(view_of(queries), *wish.radius, wish.search));
  } else {
    // Padding would only be taken out again.
    validate(wish.search);
    const auto rows = static_cast<std::int64_t>(std::max<std::size_t>(index.size(), 1));
    wish.search.k = std::min(wish.search.k.value_or(kDefaultK), rows);
    Result result = index.search(view_of(queries), wish.search);
    answer->set_hits(without_padding(result));
    answer->set("error_bounds", answer->array(DELTAEMG_FLOATS, std::move(result.error_bound)));
  }
  set_parts(*answer, index, wish);
  return answer;
}

Answer search_in(const Store& store, const deltaemg_vectors* queries, Options& options) {
  const SearchWish wish(options);
  Strings texts;
  if (const deltaemg_value* text = options.take("text"))
    convert(text->type == DELTAEMG_LIST ? *text : deltaemg_list(text, 1), "text", texts);
  StoreSearch more{.text = texts, .rows = wish.selector()};
  options.read("offset", more.offset);
  options.read("mmr", more.mmr);
  options.finish();
  std::optional<VectorsView> vectors;
  if (queries != nullptr || wish.radius) vectors = view_of(queries);
  Hits hits = wish.radius ? store.within(*vectors, *wish.radius, wish.search, more)
                          : store.search(vectors, wish.search, more);
  Answer answer = answer_of(hits, wish);
  answer->set_offsets(hits.offsets);
  answer->set("distances", answer->array(DELTAEMG_FLOATS, std::move(hits.distances)));
  answer->set("scores", answer->reals(hits.scores));
  answer->set("error_bounds", answer->array(DELTAEMG_FLOATS, std::move(hits.error_bound)));
  return answer;
}

Answer rows_of(const Index& index, Options& options) {
  const Wish wish(options);
  std::optional<std::vector<Id>> named = named_ids(index, options, wish);
  std::size_t limit = kMaxVectors;
  Id after = kNoId;
  options.read("limit", limit);
  options.read("after", after);
  options.finish();
  std::vector<Id> ids;
  if (named && !wish.where) {
    std::ranges::copy_if(*named, std::back_inserter(ids),
                         [&](Id id) { return index.contains(id); });
  } else {
    ids = wish.where ? index.ids_where(wish.where) : index.ids();
    if (named) ids = in_both(ids, *named);
  }
  ids.erase(ids.begin(), std::ranges::upper_bound(ids, after));
  ids.resize(std::min(ids.size(), limit));
  auto answer = std::make_unique<deltaemg_result>(ids.size());
  if (Strings keys = index.keys(ids); !std::ranges::all_of(keys, &std::string::empty))
    answer->set("keys", answer->names(std::move(keys)));
  answer->set("ids", answer->array(DELTAEMG_INTEGERS, std::move(ids)));
  set_parts(*answer, index, wish);
  return answer;
}

Answer rows_of(const Store& store, Options& options) {
  const Wish wish(options);
  ListOptions list{wish.where, wish.selector()};
  options.read("limit", list.limit);
  options.read("after", list.after);
  options.finish();
  Table table = store.rows(list);
  return answer_of(table, wish);
}

/// An index is read by several calls, between which another thread may remove a row.
template <class Read>
Answer read_whole(deltaemg_collection* collection, const deltaemg_entry* entries, Read read) {
  for (int tries_left = 20;; --tries_left) {
    try {
      return with_either(collection, entries, read);
    } catch (const NotFound&) {
      if (tries_left == 0) throw;
    }
  }
}

template <class Held>
Answer info_of(const Held& held) {
  const auto info = held.info();
  auto answer = std::make_unique<deltaemg_result>();
  const auto truth = [](bool holds) { return deltaemg_value{DELTAEMG_BOOLEAN, holds, 0, {}, 0}; };
  answer->set("size", deltaemg_integer(static_cast<std::int64_t>(info.size)));
  answer->set("dim", deltaemg_integer(static_cast<std::int64_t>(info.dim)));
  answer->set("metric", answer->array(DELTAEMG_TEXT, std::string(to_string(info.metric))));
  answer->set("kind", answer->array(DELTAEMG_TEXT, std::string(to_string(info.kind))));
  answer->set("is_store", truth(std::is_same_v<Held, Store>));
  if constexpr (std::is_same_v<Held, Store>) {
    answer->set("has_keys", truth(true));
  } else {
    answer->set("has_keys", truth(info.has_keys));
  }
  std::vector<deltaemg_entry> types;
  for (const AttributeInfo& attribute : answer->keep(info.attributes))
    types.push_back({attribute.name.c_str(), deltaemg_integer(tag_of(attribute.type))});
  answer->set("attributes", answer->array(DELTAEMG_MAP, std::move(types)));
  return answer;
}

}  // namespace
}  // namespace deltaemg::c

using namespace deltaemg;

deltaemg_status deltaemg_search(deltaemg_collection* collection, const deltaemg_vectors* queries,
                                const deltaemg_entry* options, deltaemg_result** hits) {
  const auto search = [&](auto& held, auto& given) { return c::search_in(held, queries, given); };
  return c::returning(hits, [&] { return c::read_whole(collection, options, search); });
}

deltaemg_status deltaemg_rows(deltaemg_collection* collection, const deltaemg_entry* options,
                              deltaemg_result** rows) {
  const auto list = [](auto& held, auto& given) { return c::rows_of(held, given); };
  return c::returning(rows, [&] { return c::read_whole(collection, options, list); });
}

deltaemg_status deltaemg_count(deltaemg_collection* collection, const deltaemg_entry* options,
                               size_t* count) {
  return c::guarded([&] {
    c::with_either(collection, options, [&](auto& held, c::Options& given) {
      Condition where;
      given.read("where", where);
      given.finish();
      *c::not_null(count, "the place for the count") = held.count(where);
    });
  });
}

deltaemg_status deltaemg_info(deltaemg_collection* collection, deltaemg_result** info) {
  const auto describe = [](auto& held, auto&) { return c::info_of(held); };
  return c::returning(info, [&] { return c::with_either(collection, nullptr, describe); });
}
