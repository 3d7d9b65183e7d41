// The structs of options, from the keywords of the Python methods.
#include "convert.hpp"

namespace deltaemg::python {

Metric from_python(Given<Metric> given) {
  return parse_metric(as<std::string>(given.value, "metric"));
}
Kind from_python(Given<Kind> given) { return parse_kind(as<std::string>(given.value, "kind")); }
Rule from_python(Given<Rule> given) { return parse_rule(as<std::string>(given.value, "rule")); }

Audit from_python(Given<Audit> given) {
  const nb::handle value = given.value;
  if (is_flag(value)) return as<bool>(value);
  const std::string expected = "True, False or 'adapt'";
  if (!PyUnicode_Check(value.ptr())) refuse_type("audit", expected.c_str(), value);
  if (as<std::string>(value) == "adapt") return Audit::adapt;
  throw InvalidArgument("audit must be " + expected + ", not " + nb::repr(value).c_str());
}

namespace {

/// Sets each field that it is called with, if the dictionary has that name.
auto taker_of_keywords(nb::handle keywords) {
  return [given = nb::cast<nb::dict>(keywords)]<class T>(T& field, const char* name) {
    if (given.contains(name)) field = as<T>(given[name], name);
  };
}

/// Sets each field that it is called with to the tuple's next item.
auto taker_of_items(nb::handle items) {
  return [=, next = Py_ssize_t{0}]<class T>(T& field, const char* name) mutable {
    field = as<T>(checked(Py_XNewRef(PyTuple_GetItem(items.ptr(), next++))), name);
  };
}

}  // namespace

RunOptions from_python(Given<RunOptions> given) {
  return {as<std::optional<std::int64_t>>(given.value[0], "threads"),
          as<ProgressCallback>(given.value[1])};
}

KeptSearchOptions from_python(Given<SearchOptions> given) {
  KeptSearchOptions options;
  auto take = taker_of_items(given.value);
  take(options.k, "k");
  take(options.alpha, "alpha");
  take(options.beam, "beam");
  take(options.recall, "recall");
  take(options.max_error, "max_error");
  take(options.confidence, "confidence");
  take(options.prove, "prove");
  take(options.exact, "exact");
  take(options.rule, "rule");
  take(options.audit, "audit");
  take(options.allow, "allow");
  take(options.where, "where");
  take(options.each, "a filter");
  options.filters = options.each;
  take(options.group_by, "group_by");
  take(options.threads, "threads");
  take(options.progress, "progress");
  return options;
}

BuildOptions from_python(Given<BuildOptions> given) {
  BuildOptions options;
  const auto take = taker_of_keywords(given.value);
  // None is what a file gives that names no metric.
  if (!given.value.attr("get")("metric").is_none()) take(options.metric, "metric");
  take(options.kind, "kind");
  take(options.degree, "degree");
  take(options.t, "t");
  take(options.delta, "delta");
  take(options.candidates, "candidates");
  take(options.iterations, "iterations");
  take(options.seed, "seed");
  take(options.bits, "bits");
  take(options.queries, "queries");
  take(options.threads, "threads");
  take(options.progress, "progress");
  return options;
}

ReadOptions from_python(Given<ReadOptions> given) {
  ReadOptions options;
  const auto take = taker_of_keywords(given.value);
  take(options.format, "format");
  take(options.max_rows, "max_rows");
  take(options.dataset, "dataset");
  take(options.header, "header");
  take(options.skip_lines, "skip_lines");
  take(options.id_column, "id_column");
  take(options.label_column, "label_column");
  take(options.key_column, "key_column");
  take(options.attributes, "attributes");
  take(options.columns, "columns");
  take(options.delimiter, "delimiter");
  take(options.decimal, "decimal");
  take(options.encoding, "encoding");
  take(options.date_order, "date_order");
  take(options.expected_dim, "expected_dim");
  take(options.queries, "queries");
  take(options.remembered, "remembered");
  take(options.progress, "progress");
  options.codecs = python_codecs(nb::module_::import_("deltaemg._core").attr("FormatError").ptr());
  return options;
}

}  // namespace deltaemg::python
