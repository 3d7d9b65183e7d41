#include "options.hpp"

#include "arrays.hpp"
#include "deltaemg/index.hpp"
#include "rows.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

template <class T>
std::optional<T> keyword(T (*convert)(nb::handle, const char*), const nb::dict& options,
                         const char* name) {
  return unless_none(convert, nb::object(options.attr("get")(name)), name);
}

// To the library, an empty list means that none was given.
void require_one_each(const char* name, std::size_t count, std::size_t row_count) {
  if (count == row_count) return;
  throw InvalidArgument("got " + std::to_string(count) + " " + name + " for " +
                        std::to_string(row_count) + " vectors");
}

Audit to_audit(nb::handle value) {
  if (is_flag(value)) return to_flag(value, "audit");
  const std::string expected = "True, False or 'adapt'";
  if (!PyUnicode_Check(value.ptr())) refuse_type("audit", expected.c_str(), value);
  if (to_text(value, "audit") == "adapt") return Audit::adapt;
  throw InvalidArgument("audit must be " + expected + ", not " + nb::repr(value).c_str());
}

}  // namespace

BuildOptions to_build_options(const nb::dict& options) {
  return {.metric = parse_metric(to_text(options["metric"], "metric")),
          .kind = parse_kind(to_text(options["kind"], "kind")),
          .degree = keyword(to_integer, options, "degree"),
          .t = keyword(to_integer, options, "t"),
          .delta = keyword(to_real, options, "delta"),
          .candidates = keyword(to_integer, options, "candidates"),
          .iterations = keyword(to_integer, options, "iterations"),
          .seed = to_unsigned(options["seed"], "seed"),
          .threads = keyword(to_integer, options, "threads"),
          .queries = keyword(
              +[](nb::handle rows, const char* /*name*/) { return to_vectors(rows); }, options,
              "queries"),
          .bits = keyword(to_integer, options, "bits")};
}

std::optional<std::size_t> to_memory(nb::handle value) {
  if (value.is_none()) return std::nullopt;
  if (PyUnicode_Check(value.ptr())) return parse_bytes(to_text(value, "memory"));
  if (!PyFloat_Check(value.ptr())) return to_unsigned(value, "memory");
  const double bytes = to_real(value, "memory");  // Such as 2e9, or a share of an array's size.
  if (!(bytes >= 0 && bytes < 0x1p63)) throw InvalidArgument("memory must be a number of bytes");
  return static_cast<std::size_t>(bytes);
}

ReadOptions to_read_options(const nb::dict& options) {
  return {.format = keyword(to_text, options, "format"),
          .max_rows = keyword(to_integer, options, "max_rows"),
          .dataset = keyword(to_text, options, "dataset"),
          .header = keyword(to_flag, options, "header"),
          .skip_lines = keyword(to_integer, options, "skip_lines"),
          .id_column = keyword(to_text, options, "id_column"),
          .label_column = keyword(to_text, options, "label_column"),
          .columns = keyword(to_text, options, "columns"),
          .delimiter = keyword(to_text, options, "delimiter"),
          .decimal = keyword(to_text, options, "decimal"),
          .encoding = keyword(to_text, options, "encoding"),
          .expected_dim = keyword(to_unsigned, options, "expected_dim"),
          .queries = keyword(to_flag, options, "queries").value_or(false),
          .remembered =
              options.contains("remembered") ? to_roles(options["remembered"]) : ColumnRoles()};
}

SearchOptions to_search_options(const nb::tuple& options) {
  if (options.size() != 14) throw nb::type_error("expected 14 search options");
  std::size_t position = 0;
  const auto next = [&]() -> nb::handle { return options[position++]; };
  SearchOptions result{.k = unless_none(to_integer, next(), "k"),
                       .alpha = unless_none(to_real, next(), "alpha"),
                       .beam = unless_none(to_integer, next(), "beam"),
                       .recall = unless_none(to_real, next(), "recall"),
                       .max_error = unless_none(to_real, next(), "max_error"),
                       .confidence = unless_none(to_real, next(), "confidence"),
                       .prove = to_flag(next(), "prove"),
                       .exact = to_flag(next(), "exact")};
  if (const auto rule = unless_none(to_text, next(), "rule")) result.rule = parse_rule(*rule);
  result.audit = to_audit(next());
  if (const nb::handle allow = next(); !allow.is_none()) result.allow = nb::cast<Filter*>(allow);
  result.threads = unless_none(to_integer, next(), "threads");
  if (const nb::handle where = next(); !where.is_none()) result.where = nb::cast<Condition>(where);
  result.group_by = unless_none(to_text, next(), "group_by");
  return result;
}

RowsArgument::RowsArgument(const nb::tuple& rows, std::size_t row_count) {
  const nb::handle ids = rows[0];
  const nb::handle labels = rows[1];
  if (!ids.is_none()) {
    ids_ = to_ids(ids);
    require_one_each("ids", ids_.size(), row_count);
  }
  if (!labels.is_none()) {
    for (const nb::handle label : labels) labels_.push_back(to_text(label, "a label"));
    require_one_each("labels", labels_.size(), row_count);
  }
  if (const nb::handle keys = rows[2]; !keys.is_none()) {
    keys_ = to_keys(keys);
    require_one_each("keys", keys_.size(), row_count);
  }
  attributes_ = to_columns(rows[3]);
  if (const nb::handle roles = rows[4]; !roles.is_none()) roles_ = to_roles(roles);
}

}  // namespace deltaemg::python
