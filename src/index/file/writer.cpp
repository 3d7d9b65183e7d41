#include "index/file/writer.hpp"

#include <algorithm>
#include <bit>
#include <string>
#include <utility>

#include "index/file/layout.hpp"
#include "index/roles.hpp"
#include "storage/section_writer.hpp"

namespace deltaemg {
namespace {

SavedSettings describe(const State& state) {
  const Contents& contents = state.contents;
  const Graph& graph = contents.graph;
  const Space& space = graph.space();
  return {.dim = space.dim,
          .metric = static_cast<std::uint64_t>(space.metric),
          .storage = static_cast<std::uint64_t>(space.storage),
          .scale = space.scale,
          .radius = space.radius,
          .kind = static_cast<std::uint64_t>(graph.settings().kind),
          .degree = graph.settings().degree,
          .t = graph.settings().t,
          .delta = graph.settings().delta,
          .candidates = graph.settings().candidates,
          .iterations = graph.settings().iterations,
          .seed = graph.settings().seed,
          .code_bits = graph.quantizer().bits(),
          .nodes = graph.size(),
          .linked_nodes = graph.linked_count(),
          .live_nodes = graph.live_count(),
          .fitted_nodes = contents.fitted_nodes,
          .calibrated_nodes = contents.calibrated_nodes,
          .changes = contents.changes,
          .calibration_queries = contents.calibration.queries,
          .next_id = state.next_id,
          .certified_delta = graph.certificate().delta};
}

void write_records(SectionWriter& file, const SectionType& type, const Records& records,
                   void (Records::*write)(const SectionSink&) const) {
  std::uint64_t size = 0;
  (records.*write)([&](std::string_view bytes) { size += bytes.size(); });
  file.begin(type, size);
  // Pages are small, and each piece is a system call.
  constexpr std::size_t kPiece = std::size_t{1} << 20;
  std::string piece;
  (records.*write)([&](std::string_view bytes) {
    if (piece.append(bytes).size() >= kPiece) file.append(std::exchange(piece, {}));
  });
  file.append(piece);
}

/// A failed `add` leaves its vectors in free nodes.
SectionWriter::RowEdit without_free_nodes(const Graph& graph) {
  return {
      [&](std::size_t node) { return !graph.is_linked(static_cast<Node>(node)); },
      [](std::size_t /*node*/, std::span<std::byte> row) { std::ranges::fill(row, std::byte{0}); }};
}

/// A member that leaves its cluster only gives up its slot, where its code stays. That of an
/// edge of no length is all zeros.
SectionWriter::RowEdit without_former_members(const Clusters& clusters,
                                              const Quantizer& quantizer) {
  return {[&](std::size_t batch) { return ~clusters.batches[batch].filled != 0; },
          [&, origin = std::vector<float>(quantizer.rotation().dim())](std::size_t batch,
                                                                       std::span<std::byte> codes) {
            for (auto rest = ~clusters.batches[batch].filled; rest != 0; rest &= rest - 1)
              quantizer.encode(origin.data(), origin.data(), std::countr_zero(rest), codes.data());
          }};
}

}  // namespace

void write_state(const State& state, const std::function<void(std::string_view)>& write,
                 const Job& job) {
  // Fresh checksums must not hide damage in a mapped file.
  if (state.verify_mapping) state.verify_mapping(job.uncounted());
  const Contents& contents = state.contents;
  const Graph& graph = contents.graph;
  job.begin(stage::kSaving, graph.size() * (graph.layout().stride + graph.layout().vector_bytes));
  SectionWriter file(write, job);
  file.write(section::kSettings, std::array{describe(state)});
  file.write(section::kConstruction, std::array{std::uint8_t{graph.settings().from_clusters}});
  file.write(section::kCentre, graph.space().centre);
  if (graph.space().rotates_sq8) file.write(section::kRotatedSq8, std::array{std::uint8_t{1}});
  if (const Codebook& book = graph.codebook(); book.bits > 0) {
    file.write(section::kCodeBits,
               std::array{SavedBits{static_cast<std::uint32_t>(book.bits),
                                    static_cast<std::uint32_t>(graph.settings().bits)}});
    file.write(section::kAnchors, book.anchors, book.anchors.capacity());
  }
  file.write(section::kEntryNodes, graph.entries().nodes);
  file.write(section::kEntryCodes, graph.entries().batches);
  file.write(section::kCalibration, contents.calibration.rows);
  file.write(section::kProfiles, contents.calibration.profiles);
  file.write(section::kHardness, contents.calibration.hardness);
  file.write(section::kAudit, state.auditor.saved());
  file.write(section::kNewIds, state.new_rows.untried);
  file.write(section::kHardIds, state.new_rows.hard);
  file.write(section::kOtherIds, contents.ids.others);
  const Clusters& clusters = contents.clusters;
  file.write(section::kClusterCalibration, contents.calibration.cluster_rows);
  file.write(section::kSparingCalibration, contents.calibration.sparing_rows);
  file.write(section::kCombinedCalibration, contents.calibration.combined_rows);
  file.write(section::kRadiusCalibration, contents.calibration.radius_rows);
  file.write(section::kClusters, clusters.batches);
  file.write(section::kCovered, clusters.covered.words());
  file.write(section::kClusterShape, clusters.space.shape());
  if (clusters.start_walks) file.write(section::kClusterStart, std::array{std::uint8_t{1}});
  file.write(section::kCentroids, clusters.centroids.panels());
  file.write(section::kMembers, clusters.members);
  file.write(section::kMemberCodes, section::kCodeChecksums, clusters.codes,
             clusters.batches.size(), without_former_members(clusters, graph.quantizer()));
  file.write(section::kMemberSlots, clusters.slots);
  file.write(section::kUserQueries, state.user_queries);
  file.write(section::kLive, graph.live().words().span().first(Bitmap::words_for(graph.size())));
  file.write(section::kEdgeCounts, graph.adjacency().nodes().pruned_counts.rows(), graph.size());
  file.write(section::kIds, contents.ids.smallest.rows(), graph.size());
  file.write(section::kBlocks, section::kBlockChecksums, graph.blocks(), graph.size(),
             without_free_nodes(graph));
  file.write(section::kVectors, section::kVectorChecksums, graph.vector_rows(), graph.size(),
             without_free_nodes(graph));
  file.write(section::kAddedOffsets, graph.certificate().offsets);
  file.write(section::kAddedTargets, graph.certificate().targets);
  file.write(section::kRoles, encode_roles(state.roles));
  write_records(file, section::kLabels, state.records, &Records::write_labels);
  write_records(file, section::kKeys, state.records, &Records::write_keys);
  write_records(file, section::kAttributes, state.records, &Records::write_attributes);
  file.finish();
  job.finish();
}

}  // namespace deltaemg
