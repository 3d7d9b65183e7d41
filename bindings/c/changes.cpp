// The calls that open, change, save and close indexes and stores.
#include <algorithm>
#include <array>

#include "c/collection.hpp"

namespace deltaemg::c {
namespace {

template <class Held>
Held& only(deltaemg_collection* collection) {
  Held* held = std::get_if<Held>(&not_null(collection, "the collection")->held);
  if (held != nullptr) return *held;
  throw InvalidArgument(std::is_same_v<Held, Store> ? "this call needs a store, not an index"
                                                    : "this call needs an index, not a store");
}

template <class Held>
std::unique_ptr<deltaemg_collection> handle_of(Held held) {
  return std::make_unique<deltaemg_collection>(deltaemg_collection{std::move(held)});
}

/// The options that the header calls ROWS.
struct GivenRows {
  enum class Names : std::uint8_t { keys, ids_or_keys };

  /// The library takes an empty list for none, so that is caught here.
  GivenRows(Options& options, Names names, const VectorsView* vectors) {
    const auto read = [&](const char* name, auto& list) {
      if (!options.read(name, list) || vectors == nullptr || list.size() == vectors->rows) return;
      throw InvalidArgument("there are " + std::to_string(vectors->rows) + " vectors, but " +
                            std::to_string(list.size()) + " " + name);
    };
    if (names == Names::ids_or_keys) read("ids", ids);
    read("keys", keys);
    if (vectors != nullptr) read("texts", texts);
    options.read("attributes", attributes);
  }

  [[nodiscard]] Rows for_index() {
    for (auto& text : texts) labels.push_back(std::move(text).value_or(""));
    return {ids, labels, keys, attributes};
  }

  std::vector<Id> ids;
  Strings keys;
  Texts texts;
  Strings labels;
  std::vector<Column> attributes;
};

void add_to(Index& index, const VectorsView& vectors, Options& options, deltaemg_result* added) {
  GivenRows rows(options, GivenRows::Names::ids_or_keys, &vectors);
  std::vector<Id> ids = index.add(vectors, rows.for_index(), options.finish_with_run());
  if (added != nullptr) added->set("ids", added->array(DELTAEMG_INTEGERS, std::move(ids)));
}

void add_to(Store& store, const VectorsView& vectors, Options& options, deltaemg_result* added) {
  const GivenRows rows(options, GivenRows::Names::keys, &vectors);
  Strings keys =
      store.add(vectors, {rows.keys, rows.texts, rows.attributes}, options.finish_with_run());
  if (added != nullptr) added->set("keys", added->names(std::move(keys)));
}

void set_in(Index& index, Options& options) {
  GivenRows rows(options, GivenRows::Names::ids_or_keys, nullptr);
  index.set_attributes(rows.for_index(), options.finish_with_run());
}

void set_in(Store& store, Options& options) {
  const GivenRows rows(options, GivenRows::Names::keys, nullptr);
  store.set_attributes(rows.keys, rows.attributes, options.finish_with_run());
}

template <class Held>
std::size_t remove_from(Held& held, Options& options) {
  constexpr bool kHasIds = std::is_same_v<Held, Index>;
  std::vector<Id> ids;
  Strings keys;
  Condition where;
  const std::array given{kHasIds && options.read("ids", ids), options.read("keys", keys),
                         options.read("where", where)};
  const RunOptions run = options.finish_with_run();
  if (std::ranges::count(given, true) != 1)
    throw InvalidArgument("name the rows to remove by one of ids, keys and where");
  if constexpr (kHasIds) {
    if (given[0]) return held.remove(ids, run);
  }
  return given[1] ? held.remove_keys(keys, run) : held.remove_where(where, run);
}

}  // namespace
}  // namespace deltaemg::c

using namespace deltaemg;

deltaemg_status deltaemg_index_build(const deltaemg_vectors* vectors, const deltaemg_entry* options,
                                     deltaemg_collection** index) {
  return c::returning(index, [&] {
    const VectorsView view = c::view_of(vectors);
    c::Options given(options);
    BuildOptions build;
    given.read("metric", build.metric);
    given.read("kind", build.kind);
    given.read_graph(build);
    given.read_run(build);
    c::GivenRows rows(given, c::GivenRows::Names::ids_or_keys, &view);
    given.finish();
    return c::handle_of(Index::build(view, build, rows.for_index()));
  });
}

deltaemg_status deltaemg_index_load(const char* path, const deltaemg_entry* options,
                                    deltaemg_collection** index) {
  return c::returning(index, [&] {
    c::Options given(options);
    LoadOptions load;
    given.read("mmap", load.mmap);
    given.read_memory(load.memory);
    given.read_run(load);
    given.finish();
    return c::handle_of(Index::load(c::not_null(path, "the path"), load));
  });
}

deltaemg_status deltaemg_index_save(deltaemg_collection* index, const char* path,
                                    const deltaemg_entry* options) {
  return c::guarded([&] {
    c::Options given(options);
    SaveOptions save;
    given.read("overwrite", save.overwrite);
    c::only<Index>(index).save(c::not_null(path, "the path"), given.finish_with_run(), save);
  });
}

deltaemg_status deltaemg_store_open(const char* folder, const deltaemg_entry* options,
                                    deltaemg_collection** store) {
  return c::returning(store, [&] {
    c::Options given(options);
    StoreOptions open;
    given.read("dim", open.dim);
    given.read("metric", open.metric);
    given.read("kind", open.kind);
    given.read("readonly", open.readonly);
    given.read("threads", open.threads);
    given.read_memory(open.memory);
    if (BuildOptions graph; given.read_graph(graph)) open.graph = graph;
    given.finish();
    return c::handle_of(Store::open(c::not_null(folder, "the folder"), open));
  });
}

deltaemg_status deltaemg_store_transaction(deltaemg_collection* store,
                                           deltaemg_status (*work)(void*), void* context,
                                           const deltaemg_entry* options) {
  deltaemg_status of_work = DELTAEMG_OK;
  const deltaemg_status own = c::guarded([&] {
    c::not_null(work, "the work");
    auto transaction = c::only<Store>(store).transaction(c::Options(options).finish_with_run());
    of_work = work(context);
    if (of_work == DELTAEMG_OK) transaction.commit();
  });
  return own != DELTAEMG_OK ? own : of_work;
}

deltaemg_status deltaemg_store_backup(deltaemg_collection* store, const char* folder,
                                      const deltaemg_entry* options) {
  return c::guarded([&] {
    c::only<Store>(store).backup(c::not_null(folder, "the folder"), {},
                                 c::Options(options).finish_with_run());
  });
}

deltaemg_status deltaemg_close(deltaemg_collection* collection) {
  const std::unique_ptr<deltaemg_collection> owned(collection);
  return c::guarded([&] {
    if (owned && std::holds_alternative<Store>(owned->held)) std::get<Store>(owned->held).close();
  });
}

deltaemg_status deltaemg_add(deltaemg_collection* collection, const deltaemg_vectors* vectors,
                             const deltaemg_entry* options, deltaemg_result** added) {
  deltaemg_result* unwanted = nullptr;
  return c::returning(added != nullptr ? added : &unwanted, [&] {
    const VectorsView view = c::view_of(vectors);
    c::Answer names = added != nullptr ? std::make_unique<deltaemg_result>(view.rows) : nullptr;
    c::with_either(collection, options,
                   [&](auto& held, auto& given) { c::add_to(held, view, given, names.get()); });
    return names;
  });
}

deltaemg_status deltaemg_remove(deltaemg_collection* collection, const deltaemg_entry* options,
                                size_t* removed) {
  return c::guarded([&] {
    const std::size_t count = c::with_either(
        collection, options, [](auto& held, auto& given) { return c::remove_from(held, given); });
    if (removed != nullptr) *removed = count;
  });
}

deltaemg_status deltaemg_set_attributes(deltaemg_collection* collection,
                                        const deltaemg_entry* options) {
  return c::guarded([&] {
    c::with_either(collection, options, [](auto& held, auto& given) { c::set_in(held, given); });
  });
}

deltaemg_status deltaemg_calibrate(deltaemg_collection* collection, const deltaemg_vectors* queries,
                                   const deltaemg_entry* options) {
  return c::guarded([&] {
    c::with_either(collection, options, [&]<class Held>(Held& held, c::Options& given) {
      const RunOptions run = given.finish_with_run();
      if (queries != nullptr) return held.calibrate(c::view_of(queries), run);
      if constexpr (std::is_same_v<Held, Store>) {
        held.calibrate(std::nullopt, run);
      } else {
        held.calibrate(run);
      }
    });
  });
}

deltaemg_status deltaemg_compact(deltaemg_collection* collection, const deltaemg_entry* options) {
  return c::guarded([&] {
    c::with_either(collection, options,
                   [](auto& held, auto& given) { held.compact(given.finish_with_run()); });
  });
}
