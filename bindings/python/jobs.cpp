// The jobs on a whole table, behind deltaemg._jobs.
#include "deltaemg/jobs.hpp"
#include "define.hpp"

namespace deltaemg::python {
namespace {

/// From a tuple in the order of deltaemg._jobs.
JobOptions job_options(nb::handle given) {
  return {.metric = parse_metric(as<std::string>(given[0], "metric")),
          .recall = as<std::optional<double>>(given[1], "recall"),
          .max_error = as<std::optional<double>>(given[2], "max_error"),
          .confidence = as<std::optional<double>>(given[3], "confidence"),
          .prove = as<bool>(given[4], "prove"),
          .exact = as<bool>(given[5], "exact"),
          .seed = as<std::uint64_t>(given[6], "seed"),
          .threads = as<std::optional<std::int64_t>>(given[7], "threads"),
          .progress = as<ProgressCallback>(given[8]),
          .memory = as<Memory>(given[9], "memory").bytes};
}

/// An array, or a function that feeds batches.
JobInput job_input(nb::handle given, JobOptions& options) {
  if (PyCallable_Check(given.ptr()) != 0) return batches_of(given, options.metric);
  return as<VectorsView>(given);
}

template <class... Parts>
nb::object with_report(const JobReport& report, Parts... parts) {
  return nb::make_tuple(parts..., report.recall, to_python(report.way));
}

/// Without `left`, it is the graph of `right`.
nb::object nearest_rows(nb::handle left, nb::handle right, nb::handle k, nb::handle given) {
  JobOptions options = job_options(given);
  const auto count = as<std::int64_t>(k, "k");
  const JobInput table = job_input(right, options);
  const auto queries = left.is_none() ? std::nullopt : std::optional(job_input(left, options));
  JobResult result = without_gil([&] {
    return queries ? join(*queries, table, count, options) : knn_graph(table, count, options);
  });
  const JobReport report = result;
  return with_report(report, to_python(static_cast<Result&&>(result), false));
}

template <auto Job>
auto run_with_radius(nb::handle vectors, nb::handle radius, nb::handle given) {
  JobOptions options = job_options(given);
  const JobInput table = job_input(vectors, options);
  const auto within = as<double>(radius, "radius");
  return without_gil([&] { return Job(table, within, options); });
}

nb::object near_pairs(nb::handle vectors, nb::handle radius, nb::handle given) {
  NearPairs found = run_with_radius<pairs>(vectors, radius, given);
  return with_report(found, to_python(std::move(found.i)), to_python(std::move(found.j)),
                     to_python(std::move(found.distances)));
}

nb::object kept_rows(nb::handle vectors, nb::handle radius, nb::handle given) {
  Duplicates found = run_with_radius<duplicates>(vectors, radius, given);
  return with_report(found, to_python(std::move(found.kept)));
}

nb::object sampled_nearest(nb::handle vectors, nb::handle given) {
  JobOptions options = job_options(given);
  const JobInput table = job_input(vectors, options);
  std::vector<Id> rows;
  std::vector<Id> others;
  std::vector<float> distances;
  for (const NearestRow& one : without_gil([&] { return sample_nearest(table, options); })) {
    rows.push_back(one.row);
    others.push_back(one.other);
    distances.push_back(one.distance);
  }
  return nb::make_tuple(to_python(std::move(rows)), to_python(std::move(others)),
                        to_python(std::move(distances)));
}

}  // namespace

void bind_jobs(nb::module_& module) {
  const auto any = nb::arg().none();
  module.def("nearest_rows", nearest_rows, any, any, any, any);
  module.def("pairs", near_pairs, any, any, any);
  module.def("duplicates", kept_rows, any, any, any);
  module.def("sample_nearest", sampled_nearest);
}

}  // namespace deltaemg::python
