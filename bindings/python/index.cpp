#include "index.hpp"

#include <nanobind/stl/optional.h>

#include "arrays.hpp"
#include "define.hpp"
#include "deltaemg/index.hpp"
#include "options.hpp"
#include "progress.hpp"
#include "result.hpp"
#include "rows.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

using Released = nb::call_guard<GilReleased>;

template <class Options>
Options with_progress(Options options, ProgressCallback callback) {
  options.progress = std::move(callback);
  return options;
}

// Runs `call(RunOptions)` without the interpreter's lock.
template <class Call>
auto running(nb::handle threads, nb::handle progress, Call call) {
  const RunOptions run{.threads = unless_none(to_integer, threads, "threads")};
  return watched(progress,
                 [&](const auto& callback) { return call(with_progress(run, callback)); });
}

Index create(nb::handle dim, const nb::dict& keywords) {
  return Index(to_unsigned(dim, "dim"), to_build_options(keywords));
}

template <auto Build>
Index build(nb::handle vectors, const nb::tuple& given, const nb::dict& keywords,
            nb::handle progress) {
  const VectorsView view = to_vectors(vectors);
  const RowsArgument rows(given, view.rows);
  const BuildOptions options = to_build_options(keywords);
  return watched(progress, [&](const auto& callback) {
    return Build(view, with_progress(options, callback), rows.rows());
  });
}

// `batches` is called with a function of some vectors, their rows, and the metric that they name.
void build_file(nb::handle batches, nb::handle path, const nb::dict& keywords, nb::handle memory,
                nb::handle progress) {
  const std::filesystem::path file = to_path(path);
  const std::optional<std::size_t> budget = to_memory(memory);
  BuildOptions options = to_build_options(keywords);
  const Batches from_python = [&](const auto& take) {
    const GilHeld held;
    batches(nb::cpp_function([&](nb::handle vectors, const nb::tuple& given, nb::handle metric) {
      const VectorsView view = to_vectors(vectors);
      const RowsArgument rows(given, view.rows);
      options.metric = parse_metric(to_text(metric, "metric"));
      without_gil([&] { take(view, rows.rows()); });
    }));
  };
  watched(progress, [&](ProgressCallback callback) {
    options.progress = std::move(callback);
    Index::build_file(from_python, file, options, budget);
  });
}

// Nothing, if the queries must first be converted: asking that here is quicker than in Python.
std::optional<ShapedResult> search(const Index& index, nb::handle queries,
                                   const nb::tuple& keywords, nb::handle progress) {
  if (!is_readable_in_place(queries)) return std::nullopt;
  const VectorsView view = to_vectors(queries);
  SearchOptions options = to_search_options(keywords);
  Result result = watched(progress, [&](ProgressCallback callback) {
    options.progress = std::move(callback);
    return index.search(view, options);
  });
  return ShapedResult{std::move(result), is_one_vector(queries)};
}

nb::tuple within(const Index& index, nb::handle queries, nb::handle radius,
                 const nb::tuple& keywords, nb::handle progress) {
  const VectorsView view = to_vectors(queries);
  const double limit = to_real(radius, "radius");
  const SearchOptions options = to_search_options(keywords);
  RangeResult result = watched(progress, [&](const auto& callback) {
    return index.within(view, limit, with_progress(options, callback));
  });
  return nb::make_tuple(to_array(std::vector<Id>(result.offsets.begin(), result.offsets.end())),
                        to_array(std::move(result.ids)), to_array(std::move(result.distances)),
                        result.keys.empty() ? nb::none() : from_keys(result.keys),
                        from_stats(result.stats));
}

nb::dict audit(const Index& index) {
  const AuditInfo info = without_gil([&] { return index.audit(); });
  nb::dict fields;
  fields["queries"] = info.queries;
  fields["checked"] = info.checked;
  fields["recall"] = info.recall;
  fields["tightened"] = info.tightened;
  return fields;
}

void calibrate(Index& index, nb::handle queries, nb::handle threads, nb::handle progress) {
  const auto view = queries.is_none() ? std::nullopt : std::optional(to_vectors(queries));
  running(threads, progress,
          [&](const auto& run) { view ? index.calibrate(*view, run) : index.calibrate(run); });
}

void certify(Index& index, nb::handle delta, nb::handle threads, nb::handle progress) {
  const double value = to_real(delta, "delta");
  running(threads, progress, [&](const auto& run) { index.certify(value, run); });
}

nb::object add(Index& index, nb::handle vectors, const nb::tuple& given, nb::handle threads,
               nb::handle progress) {
  const VectorsView view = to_vectors(vectors);
  const RowsArgument rows(given, view.rows);
  return to_array(running(threads, progress,
                          [&](const auto& run) { return index.add(view, rows.rows(), run); }));
}

std::size_t remove_ids(Index& index, nb::handle ids, nb::handle threads, nb::handle progress) {
  const std::span<const Id> values = to_ids(ids);
  return running(threads, progress, [&](const auto& run) { return index.remove(values, run); });
}

std::size_t remove_keys(Index& index, nb::handle keys, nb::handle threads, nb::handle progress) {
  const std::vector<std::string> values = to_keys(keys);
  return running(threads, progress,
                 [&](const auto& run) { return index.remove_keys(values, run); });
}

std::size_t remove_where(Index& index, nb::handle where, nb::handle threads, nb::handle progress) {
  const auto condition = nb::cast<Condition>(where);
  return running(threads, progress,
                 [&](const auto& run) { return index.remove_where(condition, run); });
}

void set_attributes(Index& index, nb::handle ids, nb::handle columns) {
  const std::span<const Id> rows = to_ids(ids);
  const std::vector<Column> values = to_columns(columns);
  running(nb::none(), nb::bool_(false),
          [&](const auto& run) { index.set_attributes(rows, values, run); });
}

nb::object ids_where(const Index& index, nb::handle where) {
  const auto condition = nb::cast<Condition>(where);
  return to_array(without_gil([&] { return index.ids_where(condition); }));
}

std::size_t count_where(const Index& index, nb::handle where) {
  const auto condition = nb::cast<Condition>(where);
  return without_gil([&] { return index.count(condition); });
}

nb::list attributes_of(const Index& index, nb::handle ids, nb::handle columns) {
  const std::span<const Id> rows = to_ids(ids);
  if (columns.is_none()) return from_columns(without_gil([&] { return index.attributes(rows); }));
  const std::vector<std::string> names = to_texts(columns, "a column's name");
  return from_columns(without_gil([&] { return index.attributes(rows, names); }));
}

nb::object ids_of_keys(const Index& index, nb::handle keys) {
  const std::vector<std::string> values = to_keys(keys);
  return to_array(without_gil([&] { return index.ids_of(values); }));
}

bool contains_key(const Index& index, nb::handle key) {
  const std::string text = to_text(key, "a key");
  return without_gil([&] { return index.contains_key(text); });
}

void compact(Index& index, nb::handle threads, nb::handle progress) {
  running(threads, progress, [&](const auto& run) { index.compact(run); });
}

template <auto Method>
auto look_up(const Index& index, nb::handle ids) {
  const std::span<const Id> values = to_ids(ids);
  return without_gil([&] { return (index.*Method)(values); });
}

nb::object neighbors(const Index& index, nb::handle id) {
  const Id value = to_integer(id, "id");
  return to_array(without_gil([&] { return index.neighbors(value); }));
}

void save(const Index& index, nb::handle path, nb::handle overwrite, nb::handle threads,
          nb::handle progress) {
  const std::filesystem::path file = to_path(path);
  const SaveOptions options{.overwrite = to_flag(overwrite, "overwrite")};
  running(threads, progress, [&](const auto& run) { index.save(file, run, options); });
}

Index load(nb::handle path, nb::handle mmap, nb::handle memory, nb::handle threads,
           nb::handle progress) {
  const std::filesystem::path file = to_path(path);
  const bool mapped = to_flag(mmap, "mmap");
  const std::optional<std::size_t> budget = to_memory(memory);
  return running(threads, progress, [&](const auto& run) {
    return Index::load(file, {mapped, run.threads, run.progress, budget});
  });
}

void verify(nb::handle path, nb::handle threads, nb::handle progress) {
  const std::filesystem::path file = to_path(path);
  running(threads, progress, [&](const auto& run) { Index::verify(file, run); });
}

void update(nb::handle path, nb::handle change, nb::handle memory, nb::handle threads,
            nb::handle progress) {
  const std::optional<std::size_t> budget = to_memory(memory);
  const std::filesystem::path file = to_path(path);
  const auto lend = [&](Index& index) {
    const GilHeld held;
    const nb::object lent = nb::cast(std::move(index));
    change(lent);
    auto& changed = nb::cast<Index&>(lent);
    // Python code that kept the index must not be left with an empty shell.
    const bool kept = Py_REFCNT(lent.ptr()) > 1;
    index = without_gil(
        [&] { return kept ? Index::deserialize(changed.serialize()) : std::move(changed); });
  };
  running(threads, progress, [&](const auto& run) { Index::update(file, lend, run, budget); });
}

nb::object serialize(const Index& index) {
  const std::string bytes =
      running(nb::none(), nb::bool_(false), [&](const auto& run) { return index.serialize(run); });
  return checked(PyBytes_FromStringAndSize(bytes.data(), static_cast<Py_ssize_t>(bytes.size())));
}

Index deserialize(const nb::bytes& bytes) {
  const std::string_view view(bytes.c_str(), bytes.size());
  return without_gil([&] { return Index::deserialize(view); });
}

nb::dict describe(const Index& index) {
  const Info info = without_gil([&] { return index.info(); });
  nb::dict calibration;
  calibration["queries"] = info.calibration.queries;
  calibration["user_queries"] = info.calibration.user_queries;
  calibration["max_recall_at_1"] = info.calibration.max_recall_at_1;
  calibration["max_recall_at_10"] = info.calibration.max_recall_at_10;
  calibration["max_recall_at_100"] = info.calibration.max_recall_at_100;
  nb::dict fields;
  fields["size"] = info.size;
  fields["dim"] = info.dim;
  fields["metric"] = to_python(to_string(info.metric));
  fields["kind"] = to_python(to_string(info.kind));
  fields["storage"] = to_python(to_string(info.storage));
  fields["nodes"] = info.nodes;
  fields["unused_nodes"] = info.unused_nodes;
  fields["degree"] = info.degree;
  fields["mean_degree"] = info.mean_degree;
  fields["t"] = info.t;
  fields["delta"] = info.delta;
  fields["candidates"] = info.candidates;
  fields["iterations"] = info.iterations;
  fields["seed"] = info.seed;
  fields["entry_points"] = info.entry_points;
  fields["certified_delta"] = info.certified_delta;
  fields["calibration"] = calibration;
  fields["has_labels"] = info.has_labels;
  fields["mapped"] = info.mapped;
  fields["nbytes"] = info.nbytes;
  fields["format_version"] = info.format_version;
  fields["bits"] = info.bits;
  fields["memory"] = info.memory;
  fields["has_keys"] = info.has_keys;
  nb::dict attributes;
  for (const auto& [name, type] : info.attributes) {
    attributes[to_python(name)] = to_python(to_string(type));
  }
  fields["attributes"] = attributes;
  return fields;
}

}  // namespace

void bind_index(nb::module_& module) {
  nb::class_<Filter>(module, "Filter")
      .def("__init__",
           [](Filter* self, nb::handle ids) {
             const auto given = to_ids(ids);
             new (self) Filter(without_gil([&] { return Filter(given); }));
           })
      .def(nb::init<const Condition&, const Filter*>(), nb::arg(), nb::arg().none())
      .def("nbytes", &Filter::nbytes)
      .def("__len__", &Filter::size);

  define_function(module, "create", create);
  define_function(module, "build", build<&Index::build>);
  define_function(module, "build_exact", build<&Index::build_exact>);
  define_function(module, "build_file", build_file);
  define_function(module, "to_memory", to_memory);
  define_function(module, "load", load);
  define_function(module, "verify", verify);
  define_function(module, "update", update);
  define_function(module, "deserialize", deserialize);

  nb::class_<Index> type(module, "Index");
  define_method(type, "search", search);
  define_method(type, "within", within);
  define_method(type, "calibrate", calibrate);
  define_method(type, "certify", certify);
  define_method(type, "add", add);
  define_method(type, "remove", remove_ids);
  define_method(type, "remove_keys", remove_keys);
  define_method(type, "remove_where", remove_where);
  define_method(type, "set_attributes", set_attributes);
  define_method(type, "ids_where", ids_where);
  define_method(type, "count", count_where);
  define_method(type, "attributes", attributes_of);
  define_method(type, "ids_of", ids_of_keys);
  define_method(type, "contains_key", contains_key);
  define_method(type, "compact", compact);
  define_method(type, "neighbors", neighbors);
  define_method(type, "save", save);
  type.def("filter", look_up<&Index::filter>)
      .def("get", [](const Index& self,
                     nb::handle ids) { return to_array(look_up<&Index::get>(self, ids)); })
      .def("labels", [](const Index& self,
                        nb::handle ids) { return to_list(look_up<&Index::labels>(self, ids)); })
      .def("keys", [](const Index& self,
                      nb::handle ids) { return from_keys(look_up<&Index::keys>(self, ids)); })
      .def("ids",
           [](const Index& self) { return to_array(without_gil([&] { return self.ids(); })); })
      .def("contains", &Index::contains, Released())
      .def("serialize", serialize)
      .def("size", &Index::size, Released())
      .def("dim", &Index::dim)
      .def("metric", [](const Index& self) { return to_python(to_string(self.metric())); })
      .def("kind", [](const Index& self) { return to_python(to_string(self.kind())); })
      .def("nbytes", &Index::nbytes, Released())
      .def("certified_delta", &Index::certified_delta, Released())
      .def("audit", audit)
      .def("info", describe);
}

}  // namespace deltaemg::python
