#include "result.hpp"

#include <array>
#include <utility>

#include "arrays.hpp"
#include "rows.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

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

nb::dict stats_of(ResultHandle self) { return from_stats(self.p->result.stats); }

nb::object keys_of(ResultHandle self) {
  const Result& result = self.p->result;
  if (!self.p->keys.is_valid()) {
    const nb::object keys = nb::module_::import_("numpy").attr("empty")(result.ids.size(), "O");
    if (!result.keys.empty()) keys[nb::ellipsis()] = from_keys(result.keys);
    self.p->keys = keys.attr("reshape")(ids_of(self).attr("shape"));
  }
  return self.p->keys;
}

nb::object flat_keys_of(ResultHandle self) {
  return self.p->result.keys.empty() ? nb::none() : from_keys(self.p->result.keys);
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
    return nb::module_::import_("deltaemg._results").attr(name)(self, *args, **kwargs);
  };
}

nb::tuple pair_of(ResultHandle self) { return nb::make_tuple(ids_of(self), distances_of(self)); }

nb::object contiguous(nb::handle values, const char* type) {
  return nb::module_::import_("numpy").attr("ascontiguousarray")(values, type);
}

std::vector<float> to_floats(nb::handle values) {
  const nb::object array = contiguous(values, "float32");
  const VectorsView view = to_vectors(array);
  const auto* first = static_cast<const float*>(view.data);
  return {first, first + view.rows * view.dim};
}

void construct(ShapedResult* self, nb::handle ids, nb::handle distances, nb::handle error_bound,
               const nb::dict& stats, nb::handle keys) {
  const nb::object id_array = contiguous(ids, "int64");
  const nb::object distance_array = contiguous(distances, "float32");
  const std::span<const Id> id_values = to_ids(id_array);
  const VectorsView shape = to_vectors(distance_array);
  Result result{.k = shape.dim,
                .ids = {id_values.begin(), id_values.end()},
                .distances = to_floats(distance_array),
                .error_bound = to_floats(error_bound),
                .stats = {}};
  if (result.ids.size() != result.distances.size() || result.error_bound.size() != shape.rows) {
    throw InvalidArgument("a result needs a distance for each id, and a bound for each query");
  }
  if (!keys.is_none()) {
    const nb::object flat = contiguous(keys, "O").attr("flat");
    for (const nb::handle key : flat) {
      result.keys.push_back(key.is_none() ? "" : to_text(key, "a key"));
    }
    if (result.keys.size() != result.ids.size())
      throw InvalidArgument("a result needs a key for each id, or no keys");
  }
  for (const auto& [name, counter] : kCounters) {
    if (stats.contains(name)) result.stats.*counter = to_unsigned(stats[name], name);
  }
  new (self) ShapedResult{std::move(result), is_one_vector(distance_array)};
}

}  // namespace

nb::dict from_stats(const Stats& stats) {
  nb::dict counters;
  for (const auto& [name, counter] : kCounters) counters[name] = stats.*counter;
  return counters;
}

void bind_result(nb::module_& module) {
  nb::class_<ShapedResult>(
      module, "Result",
      "What `search` returns. It unpacks as `ids, distances`, of shape (n, k), or (k,) for one 1-D "
      "query: nearest first, ties by smaller id, and short rows padded with -1 and inf.")
      .def("__init__", construct, nb::arg("ids"), nb::arg("distances"), nb::arg("error_bound"),
           nb::arg("stats"), nb::arg("keys") = nb::none())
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
      .def_prop_rw(
          "_since",
          [](const ShapedResult& self) { return self.since.is_valid() ? self.since : nb::none(); },
          [](ShapedResult& self, nb::object since) { self.since = std::move(since); })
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
        return nb::make_tuple(self.h.type(),
                              nb::make_tuple(ids_of(self), distances_of(self), error_bound_of(self),
                                             stats_of(self), flat_keys_of(self)));
      });
}

}  // namespace deltaemg::python
