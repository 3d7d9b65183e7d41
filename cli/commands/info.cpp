// The commands that only look at an index or a store.
#include "cli/collection.hpp"
#include "cli/report.hpp"
#include "vectors/metric.hpp"

namespace deltaemg::cli {
namespace {

JsonObject attribute_json(const std::vector<AttributeInfo>& columns) {
  JsonObject attributes;
  for (const auto& [name, type] : columns) attributes.add(name, to_string(type));
  return attributes;
}

template <class AnyInfo>
JsonObject shape_json(const AnyInfo& info) {
  return JsonObject()
      .add("size", info.size)
      .add("dim", info.dim)
      .add("metric", to_string(info.metric))
      .add("kind", to_string(info.kind));
}

std::string info_json(const StoreInfo& info) {
  return shape_json(info)
             .add("attributes", attribute_json(info.attributes))
             .add("texts", info.texts)
             .add("segments", info.segments)
             .add("unindexed", info.unindexed)
             .add("removed", info.removed)
             .add("upkeep_due", info.upkeep_due)
             .add("user_queries", info.user_queries)
             .add("revision", info.revision)
             .add("disk_bytes", info.disk_bytes)
             .add("format_version", info.format_version)
             .add("isa", isa())
             .text() +
         "\n";
}

std::string info_json(const Info& info) {
  const CalibrationInfo& calibration = info.calibration;
  return shape_json(info)
             .add("bits", info.bits)
             .add("storage", to_string(info.storage))
             .add("nodes", info.nodes)
             .add("unused_nodes", info.unused_nodes)
             .add("degree", info.degree)
             .add("mean_degree", info.mean_degree)
             .add("t", info.t)
             .add("delta", info.delta)
             .add("candidates", info.candidates)
             .add("iterations", info.iterations)
             .add("seed", info.seed)
             .add("entry_points", info.entry_points)
             .add("certified_delta", info.certified_delta)
             .add("calibration", JsonObject()
                                     .add("queries", calibration.queries)
                                     .add("user_queries", calibration.user_queries)
                                     .add("max_recall_at_1", calibration.max_recall_at_1)
                                     .add("max_recall_at_10", calibration.max_recall_at_10)
                                     .add("max_recall_at_100", calibration.max_recall_at_100))
             .add("has_labels", info.has_labels)
             .add("has_keys", info.has_keys)
             .add("attributes", attribute_json(info.attributes))
             .add("nbytes", info.nbytes)
             .add("format_version", info.format_version)
             .add("isa", isa())
             .text() +
         "\n";
}

std::string calibrated_levels(const CalibrationInfo& sample) {
  if (sample.queries == 0) return "no sample, so a proven level serves every target";
  return "on " + grouped(sample.queries) +
         (sample.user_queries ? " of your queries, which the file holds" : " stored vectors");
}

std::string graph_recall(const Info& info) {
  const CalibrationInfo& calibration = info.calibration;
  const char* start = info.kind == Kind::ivf ? "by the clusters up to " : "by the graph up to ";
  std::string text;
  for (const auto& [k, recall] :
       {std::pair(1, calibration.max_recall_at_1), std::pair(10, calibration.max_recall_at_10),
        std::pair(100, calibration.max_recall_at_100)}) {
    if (recall > 0) text += concat({text.empty() ? start : ", ", fixed(recall, 4), " (k=", k, ")"});
  }
  return text.empty() ? "any, by a scan" : text + "; above, by a scan";
}

std::string attribute_list(const std::vector<AttributeInfo>& columns) {
  std::string text;
  for (const auto& [name, type] : columns) {
    text += concat({text.empty() ? "" : ", ", printable(name), " (", to_string(type), ")"});
  }
  return text.empty() ? "none" : text;
}

std::string info_table(const Info& info) {
  const std::string pruning =
      info.delta ? "delta " + shortest(*info.delta) : concat({"t ", info.t.value_or(0)});
  const bool has_graph = info.kind != Kind::ivf;
  const std::string linking =
      concat({pruning, ", candidates ", info.candidates, ", iterations ", info.iterations, ", "});
  return aligned(
      {{"vectors",
        concat({grouped(info.size), " (", grouped(info.nodes), " distinct",
                info.has_keys ? ", with keys" : "", info.has_labels ? ", with labels)" : ")"})},
       {"attributes", attribute_list(info.attributes)},
       {"dimension", std::to_string(info.dim)},
       {"metric", std::string(to_string(info.metric))},
       {"kind",
        concat({to_string(info.kind), info.bits ? concat({", ", *info.bits, "-bit codes"}) : ""})},
       {"storage", std::string(to_string(info.storage))},
       {"size",
        byte_size(info.nbytes) +
            (info.unused_nodes > 0 ? ", with " + counted(info.unused_nodes, "unused node") : "")},
       {"degree",
        has_graph ? concat({info.degree, " (mean ", fixed(info.mean_degree, 1), ")"}) : "no graph"},
       {"settings", concat({has_graph ? linking : "", "seed ", info.seed})},
       {"calibrated", calibrated_levels(info.calibration)},
       {"recall", graph_recall(info)},
       {"proven", traits_of(info.metric).by_product ? "--exact"
                                                    : "--exact, and any --max-error with --prove"},
       {"certified", info.certified_delta ? "for delta " + shortest(*info.certified_delta) : "no"},
       {"format", concat({"version ", info.format_version})},
       {"kernels", std::string(isa())}},
      2);
}

std::string info_table(const StoreInfo& info) {
  return aligned(
      {{"rows", concat({grouped(info.size), " (", grouped(info.texts), " with a text)"})},
       {"attributes", attribute_list(info.attributes)},
       {"dimension", std::to_string(info.dim)},
       {"metric", std::string(to_string(info.metric))},
       {"kind", std::string(to_string(info.kind))},
       {"size", byte_size(info.disk_bytes) +
                    (info.removed > 0 ? ", with " + counted(info.removed, "removed row") : "")},
       {"indexed", concat({"in ", counted(info.segments.size(), "segment"), ", but for the newest ",
                           counted(info.unindexed, "row")})},
       {"upkeep", info.upkeep_due ? "due; the next writer does it, or compact" : "done"},
       {"calibrated",
        info.user_queries ? "on your queries, which the folder holds" : "on stored vectors"},
       {"revision", info.revision},
       {"format", concat({"store, version ", info.format_version})},
       {"kernels", std::string(isa())}},
      2);
}

}  // namespace

void run_info(const Call& call) {
  Collection(call, true).visit([&](const auto& rows) {
    const auto info = rows.info();
    call.console.print(call.arguments.has("json") ? info_json(info) : info_table(info));
  });
}

void run_verify(const Call& call) {
  const std::string& path = call.arguments.operands().front();
  names_a_store(call) ? read_store(call).verify(call.run) : Index::verify(path, call.run);
  if (!call.arguments.has("quiet")) call.console.print(printable(path) + ": OK\n");
}

}  // namespace deltaemg::cli
