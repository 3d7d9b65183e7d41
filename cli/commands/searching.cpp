#include "cli/commands/searching.hpp"

namespace deltaemg::cli {

SearchOptions search_options(const Arguments& arguments, const RunOptions& run) {
  SearchOptions options{.k = arguments.integer("k"),
                        .alpha = arguments.real("alpha"),
                        .beam = arguments.integer("beam"),
                        .recall = arguments.real("recall"),
                        .max_error = arguments.real("max-error"),
                        .confidence = arguments.real("confidence"),
                        .prove = arguments.has("prove"),
                        .exact = arguments.has("exact"),
                        .threads = run.threads,
                        .progress = run.progress,
                        .group_by = arguments.text("group-by")};
  if (const auto where = arguments.text("where")) options.where = *where;
  arguments.exclude("audit", "no-audit");
  const std::string audit =
      arguments.text("audit").value_or(arguments.has("no-audit") ? "off" : "on");
  as_usage([&] {
    if (const auto rule = arguments.text("rule")) options.rule = parse_rule(*rule);
    options.audit = parse_audit(audit == "true" ? "on" : audit == "false" ? "off" : audit);
    validate(options);
  });
  return options;
}

SearchInput::SearchInput(const Call& call)
    : query_file(call, call.arguments.operands()[1]),
      allow_file(UserFile::flagged(call, "allow")),
      index(load_index(call, call.arguments.has("mmap"))),
      queries(query_file.queries(index.roles(), index.dim(), index.metric())),
      tightened(index.audit().tightened) {
  if (allow_file) filter = index.filter(allow_file->ids(index.roles()));
}

void SearchInput::note_tightening(Console& console) {
  if (tightened || !index.audit().tightened) return;
  tightened = true;
  console.note(
      {"these queries are unlike the calibration sample, so the audit tightened the search; "
       "'deltaemg calibrate INDEX QUERIES' spares later calls most of the checks, and saves those "
       "queries in the index"});
}

}  // namespace deltaemg::cli
