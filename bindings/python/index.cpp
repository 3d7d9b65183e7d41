// The classes behind deltaemg.Index and deltaemg.Filter.
#include "define.hpp"

namespace deltaemg::python {
namespace {

using Ids = std::span<const Id>;
using Path = const std::filesystem::path&;
using Run = const RunOptions&;

Index create(std::size_t dim, const BuildOptions& options) { return Index(dim, options); }

template <auto Build>
Index build(const Batch& batch, const BuildOptions& options) {
  return Build(batch.vectors, options, batch.rows());
}

void build_file(nb::handle feed, Path path, BuildOptions& options, Memory memory) {
  Index::build_file(batches_of(feed, options.metric), path, options, memory.bytes);
}

// None, if the queries must first be converted: asking that here is quicker than in Python.
nb::object search(const Index& index, nb::handle queries, nb::handle given) {
  if (!is_readable_in_place(queries)) return nb::none();
  const VectorsView view = as<VectorsView>(queries);
  const auto options = as<SearchOptions>(given);
  return to_python(without_gil([&] { return index.search(view, options); }),
                   is_one_vector(queries));
}

std::vector<Id> add(Index& index, const Batch& batch, Run run) {
  return index.add(batch.vectors, batch.rows(), run);
}

void calibrate(Index& index, std::optional<VectorsView> queries, Run run) {
  queries ? index.calibrate(*queries, run) : index.calibrate(run);
}

std::vector<Column> attributes(const Index& index, Ids ids,
                               const std::optional<std::vector<std::string>>& columns) {
  return columns ? index.attributes(ids, *columns) : index.attributes(ids);
}

void save(const Index& index, Path path, bool overwrite, Run run) {
  index.save(path, run, {.overwrite = overwrite});
}

Index load(Path path, bool mmap, Memory memory, Run run) {
  return Index::load(path, {mmap, run.threads, run.progress, memory.bytes});
}

void update(Path path, nb::handle change, Memory memory, Run run) {
  const auto lend = [&](Index& index) {
    const GilHeld held;
    const nb::object lent = nb::cast(std::move(index));
    change(lent);
    Index& changed = as<Index>(lent);
    // Python code that kept the index must not be left with an empty shell.
    const bool kept = Py_REFCNT(lent.ptr()) > 1;
    index = without_gil(
        [&] { return kept ? Index::deserialize(changed.serialize()) : std::move(changed); });
  };
  Index::update(path, lend, run, memory.bytes);
}

nb::object serialize(const Index& index, nb::handle given) {
  const RunOptions run = as<RunOptions>(given);
  const std::string bytes = without_gil([&] { return index.serialize(run); });
  return checked(PyBytes_FromStringAndSize(bytes.data(), static_cast<Py_ssize_t>(bytes.size())));
}

Index deserialize(const nb::bytes& bytes) {
  const std::string_view view(bytes.c_str(), bytes.size());
  return without_gil([&] { return Index::deserialize(view); });
}

}  // namespace

Batches batches_of(nb::handle feed, Metric& metric) {
  return [feed, &metric](const auto& take) {
    const GilHeld held;
    feed(nb::cpp_function([&](nb::handle rows, nb::handle named) {
      const Batch batch = as<Batch>(rows);
      metric = parse_metric(as<std::string>(named, "metric"));
      without_gil([&] { take(batch.vectors, batch.rows()); });
    }));
  };
}

void bind_index(nb::module_& module) {
  nb::class_<Filter>(module, "Filter")
      .def(nb::init<const Condition&, const Filter*>(), nb::arg(), nb::arg().none())
      .def("nbytes", &Filter::nbytes)
      .def("__len__", &Filter::size);
  define(
      module, "filter", +[](Ids ids) { return Filter(ids); });

  define(module, "create", create, "dim");
  define(module, "build", build<&Index::build>);
  define(module, "build_exact", build<&Index::build_exact>);
  define(module, "build_file", build_file);
  define(
      module, "bytes_in", +[](Memory memory) { return memory.bytes; });
  define(module, "load", load, "path", "mmap");
  define(module, "verify", Index::verify);
  define(module, "update", update);
  module.def("deserialize", deserialize);

  nb::class_<Index> type(module, "Index");
  type.def("search", search, nb::arg().none(), nb::arg());
  type.def("serialize", serialize);
  define(type, "within", &Index::within, "queries", "radius");
  define(type, "calibrate", calibrate);
  define(type, "calibration_queries", &Index::calibration_queries);
  define(type, "attributes", attributes, "ids", "a column's name");
  define(type, "save", save, "path", "overwrite");
  define(type, "add", add);
  define(type, "set_attributes",
         nb::overload_cast<Ids, std::span<const Column>, Run>(&Index::set_attributes));
  define(type, "remove_keys", &Index::remove_keys, "a key");
  define(type, "ids_of", &Index::ids_of, "a key");
  define(type, "contains_key", &Index::contains_key);
  define(type, "certify", &Index::certify, "delta");
  define(type, "neighbors", &Index::neighbors, "id");
  define(type, "remove", &Index::remove);
  define(type, "remove_where", &Index::remove_where);
  define(type, "compact", &Index::compact);
  define(type, "filter", &Index::filter);
  define(type, "get", &Index::get);
  define(type, "labels", &Index::labels);
  define(type, "keys", &Index::keys);
  define(type, "ids", &Index::ids);
  define(type, "ids_where", &Index::ids_where);
  define(type, "count", &Index::count);
  define(type, "contains", &Index::contains);
  define(type, "audit", &Index::audit);
  define(type, "info", &Index::info);
  define(type, "size", &Index::size);
  define(type, "nbytes", &Index::nbytes);
  define(type, "certified_delta", &Index::certified_delta);
  type.def("dim", &Index::dim);
  type.def("metric", [](const Index& self) { return to_python(self.metric()); });
  type.def("kind", [](const Index& self) { return to_python(self.kind()); });
}

}  // namespace deltaemg::python
