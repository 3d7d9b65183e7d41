#include "cli/options.hpp"

namespace deltaemg::cli {
namespace {

Audit audit_option(const Arguments& arguments) {
  const auto name = arguments.text("audit");
  if (!name) return !arguments.has("no-audit");
  if (arguments.has("no-audit")) throw UsageError({"--audit and --no-audit exclude each other"});
  if (*name == "true" || *name == "false") return *name == "true";
  return parse_audit(*name);
}

}  // namespace

Flag threads_flag() { return {"threads", "N", "How many threads to use [every core]"}; }
Flag json_flag() { return {"json", "", "Print JSON"}; }
Flag memory_flag() {
  return {"memory", "SIZE", "Hold no more than this, such as 2GB, and leave the rest on disk"};
}

std::optional<std::size_t> memory_option(const Call& call) {
  const auto size = call.arguments.text("memory");
  if (!size) return std::nullopt;
  if (call.arguments.has("mmap")) throw UsageError({"--mmap and --memory exclude each other"});
  std::size_t bytes = 0;
  as_usage([&] { bytes = parse_bytes(*size); });
  return bytes;
}

RunOptions run_options(const Call& call) {
  const auto threads = call.arguments.integer("threads");
  as_usage([&] { validate(SearchOptions{.threads = threads}); });
  return {.threads = threads, .progress = call.console.progress()};
}

FlagGroup search_flags(std::vector<Flag> more) {
  more.insert(more.begin(), {"k", "N", "How many neighbours to find [10]", 'k'});
  more.push_back({"where", "CONDITION",
                  "Only rows whose attributes meet it may be returned, as in \"year >= 2020 AND "
                  "lang = 'en'\""});
  more.push_back({"group-by", "ATTRIBUTE", "The nearest row of each of the k nearest groups"});
  more.push_back({"allow", "FILE",
                  "Only these ids may be returned. The reading options apply to it with allow- in "
                  "front, as in --allow-format"});
  more.push_back({"mmap", "",
                  "Map the index instead of reading it: it opens at once, but little of it is "
                  "checked"});
  more.push_back(memory_flag());
  more.push_back(threads_flag());
  return {"Options", std::move(more)};
}

FlagGroup accuracy_flags() {
  return {
      "Accuracy (name at most one)",
      {{"recall", "R", "Calibrated: mean recall is at least R"},
       {"max-error", "E", "Calibrated: each distance is at most 1 + E times the true one"},
       {"confidence", "C", "  with --max-error: for this share of queries [0.95]"},
       {"prove", "", "  with --max-error: proven, for every query"},
       {"audit", "on|off|adapt",
        "  with a calibrated accuracy: check queries, to keep the promise for any sort of them; "
        "adapt fits the search to them even if they are like the stored vectors [on]"},
       {"no-audit", "", "  the same as --audit off"},
       {"exact", "", "Proven: the true neighbours"},
       {"alpha", "A", "No promise: expand all within A (1 or more) times the k-th distance"},
       {"beam", "N", "No promise: expand all nearer than the N-th distance"},
       {"rule", "eager|probing",
        "  with --alpha or --beam: when the quantized kind computes a distance [eager]"}}};
}

SearchOptions search_options(const Arguments& arguments, Console& console) {
  SearchOptions options{.k = arguments.integer("k"),
                        .alpha = arguments.real("alpha"),
                        .beam = arguments.integer("beam"),
                        .recall = arguments.real("recall"),
                        .max_error = arguments.real("max-error"),
                        .confidence = arguments.real("confidence"),
                        .prove = arguments.has("prove"),
                        .exact = arguments.has("exact"),
                        .threads = arguments.integer("threads"),
                        .progress = console.progress(),
                        .group_by = arguments.text("group-by")};
  if (const auto where = arguments.text("where")) options.where = *where;
  as_usage([&] {
    if (const auto rule = arguments.text("rule")) options.rule = parse_rule(*rule);
    options.audit = audit_option(arguments);
    validate(options);
  });
  return options;
}

bool note_tightening(const Call& call, const Index& index, const AuditInfo& before) {
  if (before.tightened || !index.audit().tightened) return false;
  call.console.warn(
      {"deltaemg: note: these queries are unlike the calibration sample, so the audit tightened "
       "the search; 'deltaemg calibrate INDEX QUERIES' spares later calls most of the checks, and "
       "saves those queries in the index"});
  return true;
}

}  // namespace deltaemg::cli
