// The classes behind deltaemg.Store.
#include "define.hpp"

namespace deltaemg::python {
namespace {

using Keys = std::vector<std::string>;
using StoredTexts = std::vector<std::optional<std::string>>;

/// With the keys that it views.
struct KeptSelector {
  explicit KeptSelector(nb::handle given)
      : keys(as<std::optional<Keys>>(given[0], "a key")),
        selector{std::nullopt, as<std::optional<Keys>>(given[1], "a column's name"),
                 as<bool>(given[2], "vectors")} {
    if (keys) selector.keys = *keys;
  }

  std::optional<Keys> keys;
  Selector selector;
};

struct KeptSearch {
  explicit KeptSearch(nb::handle given)
      : texts(as<std::optional<Keys>>(given[0], "text").value_or(Keys())),
        conditions(as<std::vector<Condition>>(given[3])),
        rows(given[4]),
        search{texts, as<std::optional<std::int64_t>>(given[1], "offset"),
               as<std::optional<double>>(given[2], "mmr"), conditions, rows.selector} {
    if (!given[0].is_none() && texts.empty()) throw InvalidArgument("text is an empty list");
  }

  Keys texts;
  std::vector<Condition> conditions;
  KeptSelector rows;
  StoreSearch search;
};

/// Python ends it by a call, since its destructor may run late.
struct OpenTransaction {
  std::optional<Store::Transaction> transaction;
};

nb::list parts_of(Table& table, const Store& store, const Selector& selector) {
  nb::list parts;
  parts.append(to_python(table.keys));
  parts.append(to_python(table.texts));
  parts.append(to_python(table.attributes));
  parts.append(selector.vectors
                   ? to_python(std::move(table.vectors)).attr("reshape")(-1, store.dim())
                   : nb::none());
  return parts;
}

nb::object parts_of_hits(Hits hits, const Store& store, const Selector& selector) {
  nb::list parts = parts_of(hits, store, selector);
  parts.append(to_python(hits.offsets));
  parts.append(to_python(std::move(hits.distances)));
  parts.append(nb::bytearray(hits.scores.data(), hits.scores.size() * sizeof(double)));
  parts.append(to_python(std::move(hits.error_bound)));
  parts.append(to_python(hits.stats));
  return parts;
}

nb::dict types_of(const std::vector<AttributeInfo>& columns) {
  nb::dict types;
  for (const auto& [name, type] : columns) types[to_python(name)] = to_python(type);
  return types;
}

Store open_store(const std::filesystem::path& folder, std::optional<std::size_t> dim,
                 const std::optional<std::string>& metric, const std::optional<std::string>& kind,
                 Memory memory, bool readonly, const std::optional<BuildOptions>& graph,
                 std::optional<std::int64_t> threads) {
  return Store::open(folder, {dim, metric ? std::optional(parse_metric(*metric)) : std::nullopt,
                              kind ? std::optional(parse_kind(*kind)) : std::nullopt, memory.bytes,
                              readonly, graph, threads});
}

Keys add_to_store(Store& store, VectorsView vectors, const std::optional<Keys>& keys,
                  const std::optional<StoredTexts>& texts, std::span<const Column> columns,
                  const RunOptions& run) {
  StoreRows rows{.attributes = columns};
  // To the library, an empty list means that none was given.
  const auto take = [&](const auto& given, auto& field, const std::string& name) {
    if (!given) return;
    field = *given;
    if (given->size() == vectors.rows) return;
    throw InvalidArgument("got " + std::to_string(given->size()) + " " + name + " for " +
                          std::to_string(vectors.rows) + " vectors");
  };
  take(keys, rows.keys, "keys");
  take(texts, rows.texts, "texts");
  return store.add(vectors, rows, run);
}

nb::object search_store(const Store& store, nb::handle queries, nb::handle given, nb::handle more) {
  const auto view = as<std::optional<VectorsView>>(queries);
  const auto options = as<SearchOptions>(given);
  const KeptSearch kept(more);
  return parts_of_hits(without_gil([&] { return store.search(view, options, kept.search); }), store,
                       kept.search.rows);
}

nb::object within_store(const Store& store, nb::handle queries, nb::handle radius, nb::handle given,
                        nb::handle more) {
  const auto view = as<VectorsView>(queries);
  const auto reach = as<double>(radius, "radius");
  const auto options = as<SearchOptions>(given);
  const KeptSearch kept(more);
  return parts_of_hits(without_gil([&] { return store.within(view, reach, options, kept.search); }),
                       store, kept.search.rows);
}

nb::object list_store(const Store& store, nb::handle where, nb::handle selector, nb::handle limit,
                      nb::handle after) {
  const KeptSelector kept(selector);
  const ListOptions options{as<Condition>(where), kept.selector,
                            as<std::optional<std::int64_t>>(limit, "limit"),
                            as<std::optional<std::string>>(after, "after")};
  Table table = without_gil([&] { return store.rows(options); });
  return parts_of(table, store, kept.selector);
}

std::string back_up_store(Store& store, const std::filesystem::path& folder, bool replace,
                          const std::optional<std::string>& revision, const RunOptions& run) {
  return store.backup(folder, {replace, revision}, run);
}

OpenTransaction begin_transaction(Store& store, const RunOptions& run) {
  return {store.transaction(run)};
}

nb::dict describe_store(const Store& store) {
  const StoreInfo info = without_gil([&] { return store.info(); });
  nb::dict fields;
  fields["size"] = info.size;
  fields["dim"] = info.dim;
  fields["metric"] = to_python(info.metric);
  fields["kind"] = to_python(info.kind);
  fields["attributes"] = types_of(info.attributes);
  fields["texts"] = info.texts;
  fields["segments"] = to_python(info.segments);
  fields["unindexed"] = info.unindexed;
  fields["removed"] = info.removed;
  fields["upkeep_due"] = info.upkeep_due;
  fields["upkeep_error"] = info.upkeep_error.empty() ? nb::none() : to_python(info.upkeep_error);
  fields["user_queries"] = info.user_queries;
  fields["revision"] = to_python(info.revision);
  fields["disk_bytes"] = info.disk_bytes;
  fields["memory"] = to_python(info.memory);
  fields["readonly"] = info.readonly;
  fields["format_version"] = info.format_version;
  return fields;
}

}  // namespace

void bind_store(nb::module_& module) {
  nb::class_<OpenTransaction>(module, "Transaction")
      .def("commit",
           [](OpenTransaction& self) { without_gil([&] { self.transaction.value().commit(); }); })
      .def("end", [](OpenTransaction& self) { without_gil([&] { self.transaction.reset(); }); });
  define(module, "open_store", open_store, "folder", "dim", "metric", "kind", "memory", "readonly",
         "graph", "threads");
  define(module, "store_exists", Store::exists, "folder");

  nb::class_<Store> type(module, "Store");
  type.def("search", search_store, nb::arg().none(), nb::arg(), nb::arg());
  type.def("within", within_store, nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
  type.def("rows", list_store, nb::arg().none(), nb::arg(), nb::arg().none(), nb::arg().none());
  type.def("info", describe_store);
  type.def("columns",
           [](const Store& self) { return types_of(without_gil([&] { return self.columns(); })); });
  define(type, "transaction", begin_transaction);
  define(type, "add", add_to_store, "vectors", "a key", "a text");
  define(type, "backup", back_up_store, "folder", "replace", "revision");
  define(type, "close", &Store::close, "wait");
  define(type, "remove_keys", &Store::remove_keys, "a key");
  define(type, "remove_where", &Store::remove_where);
  define(type, "set_attributes", &Store::set_attributes, "a key");
  define(type, "get", &Store::get, "a key");
  define(type, "count", &Store::count);
  define(type, "contains_key", &Store::contains_key);
  define(type, "calibrate", &Store::calibrate);
  define(type, "audit", &Store::audit);
  define(type, "compact", &Store::compact);
  define(type, "verify", &Store::verify);
  type.def("dim", &Store::dim);
  type.def("metric", [](const Store& self) { return to_python(self.metric()); });
  type.def("kind", [](const Store& self) { return to_python(self.kind()); });
}

}  // namespace deltaemg::python
