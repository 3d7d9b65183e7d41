// What the index's calls return. deltaemg.Result makes Python objects only for the parts that are
// asked for.
#include <nanobind/stl/optional.h>

#include <array>
#include <utility>

#include "define.hpp"
#include "search/merge.hpp"

namespace deltaemg::python {
namespace {

struct ShapedResult {
  Result result;
  bool one_query = false;
  nb::object keys{};  ///< Made on first use, since it takes an object for each.
  nb::object since =
      nb::none();               ///< Where the index's news stood at the search: see deltaemg._news.
  nb::object job = nb::none();  ///< A job's recall, its way, and the rows of its table.
};

using ResultHandle = nb::pointer_and_handle<ShapedResult>;

constexpr std::array<std::pair<const char*, std::uint64_t Stats::*>, 6> kCounters{{
    {"exact_distances", &Stats::exact_distances},
    {"estimated_distances", &Stats::estimated_distances},
    {"expanded", &Stats::expanded},
    {"scanned", &Stats::scanned},
    {"partitioned", &Stats::partitioned},
    {"reads", &Stats::reads},
}};

nb::object rows_of(ResultHandle self, const void* data, Scalar type) {
  const Result& result = self.p->result;
  return self.p->one_query ? array_over(data, type, {result.k}, self.h)
                           : array_over(data, type, {result.error_bound.size(), result.k}, self.h);
}

nb::object ids_of(ResultHandle self) {
  return rows_of(self, self.p->result.ids.data(), Scalar::int64);
}

nb::object distances_of(ResultHandle self) {
  return rows_of(self, self.p->result.distances.data(), Scalar::float32);
}

nb::object error_bound_of(ResultHandle self) {
  const std::vector<float>& bounds = self.p->result.error_bound;
  const nb::object array = array_over(bounds.data(), Scalar::float32, {bounds.size()}, self.h);
  return self.p->one_query ? nb::object(array[nb::int_(0)]) : array;
}

nb::dict counters_of(const Stats& stats) {
  nb::dict counters;
  for (const auto& [name, counter] : kCounters) counters[name] = stats.*counter;
  return counters;
}

nb::dict stats_of(ResultHandle self) { return counters_of(self.p->result.stats); }

nb::object in_results(const char* name) {
  return nb::module_::import_("deltaemg._results").attr(name);
}

nb::object keys_of(ResultHandle self) {
  if (!self.p->keys.is_valid())
    self.p->keys = in_results("key_array")(to_python(self.p->result.keys), ids_of(self));
  return self.p->keys;
}

std::size_t bytes_of(ResultHandle self) {
  const Result& result = self.p->result;
  std::size_t bytes = sizeof(ShapedResult) + result.ids.size() * (sizeof(Id) + sizeof(float)) +
                      result.error_bound.size() * sizeof(float);
  for (const std::string& key : result.keys) bytes += sizeof(std::string) + key.size();
  return bytes;
}

/// A method that deltaemg._results implements.
auto in_python(const char* name) {
  return [name](nb::handle self, const nb::args& args, const nb::kwargs& kwargs) {
    return in_results(name)(self, *args, **kwargs);
  };
}

auto of_job(std::size_t field) {
  return [field](const ShapedResult& self) {
    return self.job.is_none() ? self.job : nb::object(self.job[field]);
  };
}

nb::tuple pair_of(ResultHandle self) { return nb::make_tuple(ids_of(self), distances_of(self)); }

/// From what `__reduce__` gives, now or in a release. Keys are flat, and may be None.
void construct(ShapedResult* self, nb::handle ids, nb::handle distances, nb::handle error_bound,
               const nb::dict& stats, nb::handle keys, nb::handle job) {
  const nb::object contiguous = nb::module_::import_("numpy").attr("ascontiguousarray");
  const auto copy = [&]<class T>(nb::handle values, const char* type, std::vector<T>& out) {
    out = from_bytes<T>(contiguous(values, type).attr("tobytes")());
  };
  const nb::object shaped = contiguous(distances, "float32");
  Result result;
  result.k = as<VectorsView>(shaped).dim;
  copy(ids, "int64", result.ids);
  copy(shaped, "float32", result.distances);
  copy(error_bound, "float32", result.error_bound);
  for (const nb::handle key : keys.is_none() ? nb::tuple() : keys) {
    result.keys.push_back(key.is_none() ? "" : as<std::string>(key, "a key"));
  }
  const std::size_t hits = result.error_bound.size() * result.k;
  if (result.ids.size() != hits || result.distances.size() != hits ||
      (!result.keys.empty() && result.keys.size() != hits)) {
    throw InvalidArgument("a result needs a bound for each query, and k ids, distances and keys");
  }
  for (const auto& [name, counter] : kCounters) {
    if (stats.contains(name)) result.stats.*counter = as<std::uint64_t>(stats[name], name);
  }
  new (self) ShapedResult{std::move(result), is_one_vector(shaped)};
  self->job = nb::borrow(job);
}

nb::object merge_results(const nb::list& results, nb::handle groups) {
  std::vector<Result> parts;
  for (const nb::handle part : results) parts.push_back(nb::cast<ShapedResult&>(part).result);
  const auto columns = as<std::vector<Column>>(groups);
  return to_python(without_gil([&] { return merge(parts, columns); }), false);
}

}  // namespace

nb::object to_python(Result result, bool one_query) {
  return nb::cast(ShapedResult{std::move(result), one_query});
}

nb::object to_python(const Stats& stats) { return counters_of(stats); }

/// For deltaemg._results.range_result.
nb::object to_python(RangeResult result) {
  return nb::make_tuple(to_python(result.offsets), to_python(std::move(result.ids)),
                        to_python(std::move(result.distances)), to_python(result.keys),
                        counters_of(result.stats));
}

nb::object to_python(const AuditInfo& info) {
  nb::dict fields;
  fields["queries"] = info.queries;
  fields["checked"] = info.checked;
  fields["recall"] = info.recall;
  fields["tightened"] = info.tightened;
  return fields;
}

nb::object to_python(const Info& info) {
  nb::dict calibration;
  calibration["queries"] = info.calibration.queries;
  calibration["user_queries"] = info.calibration.user_queries;
  calibration["max_recall_at_1"] = info.calibration.max_recall_at_1;
  calibration["max_recall_at_10"] = info.calibration.max_recall_at_10;
  calibration["max_recall_at_100"] = info.calibration.max_recall_at_100;
  nb::dict fields;
  fields["size"] = info.size;
  fields["dim"] = info.dim;
  fields["metric"] = to_python(info.metric);
  fields["kind"] = to_python(info.kind);
  fields["storage"] = to_python(info.storage);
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
  for (const auto& [name, type] : info.attributes) attributes[to_python(name)] = to_python(type);
  fields["attributes"] = attributes;
  return fields;
}

void bind_result(nb::module_& module) {
  module.def("merge", merge_results);
  nb::class_<ShapedResult>(
      module, "Result",
      "What `search` returns. It unpacks as `ids, distances`, of shape (n, k), or (k,) for one 1-D "
      "query: nearest first, ties by smaller id, and short rows padded with -1 and inf.")
      .def("__init__", construct, nb::arg("ids"), nb::arg("distances"), nb::arg("error_bound"),
           nb::arg("stats"), nb::arg("keys") = nb::none(), nb::arg("job") = nb::none())
      .def_prop_ro("ids", ids_of, "The neighbours, as int64.")
      .def_prop_ro("keys", keys_of, "Their keys, in an array of objects; None where there is none.")
      .def(
          "to_dict", in_python("to_dict"),
          "to_dict(index=None): the columns query, rank, id, key and distance, with a row for each "
          "hit. With the index, its attributes follow.")
      .def("to_pandas", in_python("to_pandas"), "As `to_dict`, in a pandas data frame.")
      .def("to_polars", in_python("to_polars"), "As `to_dict`, in a Polars data frame.")
      .def("to_arrow", in_python("to_arrow"), "As `to_dict`, in an Arrow table.")
      .def_prop_ro("distances", distances_of, "Their distances, as float32.")
      .def_prop_ro("error_bound", error_bound_of,
                   "For each query, the proven relative error; inf where nothing is proven.")
      .def_prop_ro("stats", stats_of,
                   "The call's totals: exact_distances, estimated_distances, expanded, scanned, "
                   "partitioned, reads.")
      .def_rw("_since", &ShapedResult::since)
      .def_rw("_job", &ShapedResult::job)
      .def_prop_ro("recall", of_job(0), "Of a job: the recall that it measured. None for a search.")
      .def_prop_ro("way", of_job(1), "Of a job: 'exact', 'clusters' or 'refinement'.")
      .def("to_sparse", in_python("to_sparse"),
           "to_sparse(mode='distance'): SciPy's CSR matrix, with a row for each query and a column "
           "for each id. It holds the distances, or with mode='connectivity' ones.")
      .def("__iter__", [](ResultHandle self) { return nb::iter(pair_of(self)); })
      .def("__len__", [](const ShapedResult&) { return 2; })
      .def("__getitem__",
           [](ResultHandle self, nb::handle key) {
             return checked(PyObject_GetItem(pair_of(self).ptr(), key.ptr()));
           })
      .def("__repr__",
           [](ResultHandle self) {
             return nb::str("Result(ids={!r}, distances={!r})")
                 .format(ids_of(self), distances_of(self));
           })
      .def("__sizeof__", bytes_of)
      .def("__reduce__", [](ResultHandle self) {
        return nb::make_tuple(
            self.h.type(),
            nb::make_tuple(ids_of(self), distances_of(self), error_bound_of(self), stats_of(self),
                           to_python(self.p->result.keys), self.p->job));
      });
}

}  // namespace deltaemg::python
