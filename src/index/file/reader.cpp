#include "index/file/reader.hpp"

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstring>
#include <tuple>
#include <utility>

#include "deltaemg/error.hpp"
#include "index/checks.hpp"
#include "index/file/layout.hpp"
#include "index/file/soundness.hpp"
#include "index/options.hpp"
#include "index/roles.hpp"
#include "storage/section_reader.hpp"

namespace deltaemg {
namespace {

Space read_space(const SavedSettings& saved, const SectionReader& sections) {
  check_dim(saved.dim);
  require(saved.metric < kMetricTraits.size() &&
              (saved.storage <= static_cast<std::uint64_t>(Element::float32) ||
               saved.storage == static_cast<std::uint64_t>(Element::bfloat16)),
          "its metric or storage type is unknown");
  Space space{static_cast<Metric>(saved.metric),
              saved.dim,
              static_cast<Element>(saved.storage),
              saved.scale,
              saved.radius,
              {}};
  space.centre = sections.vector<float>(section::kCentre, space.padded_dim());
  space.rotates_sq8 = !sections.vector<std::uint8_t>(section::kRotatedSq8).empty();
  require(!space.rotates_sq8 || space.may_rotate_sq8(), "its codes cannot be rotated");
  return space;
}

Graph read_graph(const SavedSettings& saved, const SectionReader& sections) {
  require(saved.kind <= static_cast<std::uint64_t>(Kind::ivf), "its kind is unknown");
  require(saved.kind != static_cast<std::uint64_t>(Kind::ivf) ||
              (saved.degree == 0 && saved.certified_delta == 0),
          "it has edges, which its kind has not");
  Settings settings{
      static_cast<Kind>(saved.kind),
      saved.degree,
      saved.t,
      saved.delta,
      saved.candidates,
      saved.iterations,
      saved.seed,
      sections.vector<std::uint8_t>(section::kConstruction) == std::vector<std::uint8_t>{1}};
  const Space space = read_space(saved, sections);
  Codebook codebook;
  if (settings.kind == Kind::compact) {
    const SavedBits bits = sections.buffer<SavedBits>(section::kCodeBits, 1)[0];
    const std::size_t stride = Sq8Codes::row_bytes(Codebook::anchor_space(space));
    const std::size_t anchors = sections.buffer<std::byte>(section::kAnchors).size() / stride;
    require(bits.in_use >= 1 && bits.in_use <= Codebook::kMostBits && anchors >= 1 &&
                anchors <= Codebook::kMostAnchors,
            "its codebook is impossible");
    settings.bits = bits.asked_for;
    codebook = {bits.in_use, sections.rows(section::kAnchors, stride, anchors)};
  }
  validate(as_options(settings));
  if (saved.code_bits > settings.most_code_bits) settings.most_code_bits = kMaxCodeBits;
  if (saved.code_bits < settings.fewest_code_bits) settings.fewest_code_bits = 64;
  require(saved.code_bits == settings.code_bits(space.padded_dim()),
          "its codes have an impossible length");
  const std::size_t nodes = saved.nodes;
  require(
      saved.live_nodes <= saved.linked_nodes && saved.linked_nodes <= nodes && nodes <= kMaxVectors,
      "its counts of nodes disagree");

  const bool certified = saved.certified_delta != 0;
  if (certified) check_certified_delta(saved.certified_delta);

  const BlockLayout layout(settings, space, codebook.bits);
  std::vector<Node> entries = sections.vector<Node>(section::kEntryNodes);
  Buffer<std::byte> entry_codes = sections.buffer<std::byte>(
      section::kEntryCodes, entries.size() / kBatch * Quantizer::batch_bytes(saved.code_bits));
  return {
      settings,
      space,
      {.blocks = sections.rows(section::kBlocks, section::kBlockChecksums, layout.stride, nodes),
       .vectors =
           sections.rows(section::kVectors, section::kVectorChecksums, layout.vector_bytes, nodes),
       .nodes = {ChunkedVector<std::uint16_t>(
                     sections.rows(section::kEdgeCounts, sizeof(std::uint16_t), nodes)),
                 Bitmap(sections.buffer<std::uint64_t>(section::kLive, Bitmap::words_for(nodes))),
                 nodes, saved.linked_nodes, saved.live_nodes},
       .entries = {std::move(entries), std::move(entry_codes)},
       .certificate = {saved.certified_delta,
                       sections.buffer<std::uint64_t>(section::kAddedOffsets,
                                                      certified ? nodes + 1 : 0),
                       sections.buffer<Node>(section::kAddedTargets)},
       .has_edge_codes = settings.kind == Kind::quantized,
       .codebook = std::move(codebook)}};
}

Clusters read_clusters(const Graph& graph, const SectionReader& sections) {
  Clusters read;
  const std::size_t dim = graph.space().padded_dim();
  Buffer<float> panels = sections.buffer<float>(section::kCentroids);
  require(panels.size() % Centroids::values_for(dim, Centroids::kPanel) == 0,
          "it has an impossible number of clusters");
  read.centroids = {dim, std::move(panels)};
  read.all.resize(read.centroids.count());
  for (const Clusters::Batch batch : sections.vector<Clusters::Batch>(section::kClusters)) {
    require(batch.cluster < read.size(), "a cluster is impossible");
    read.append(batch);
  }
  Buffer<float> shape = sections.buffer<float>(section::kClusterShape);
  require(shape.size() == 0 || shape.size() == ClusterSpace::shape_size(graph.space()),
          "its clusters have an impossible shape");
  read.space = {graph.space(), std::move(shape)};
  read.members = sections.buffer<Node>(section::kMembers, read.batches.size() * kBatch);
  read.codes = sections.rows(section::kMemberCodes, section::kCodeChecksums,
                             graph.quantizer().batch_bytes(), read.batches.size());
  read.slots = sections.buffer<std::uint32_t>(section::kMemberSlots);
  read.covered = Bitmap(
      sections.buffer<std::uint64_t>(section::kCovered, Bitmap::words_for(read.slots.size())));
  for (const std::uint64_t word : read.covered.words().span())
    read.covered_count += std::popcount(word);
  read.start_walks =
      !read.empty() && !sections.vector<std::uint8_t>(section::kClusterStart).empty();
  return read;
}

std::unique_ptr<State> assemble(const SectionReader& sections) {
  const SavedSettings saved = sections.buffer<SavedSettings>(section::kSettings, 1)[0];
  require(
      std::max({saved.fitted_nodes, saved.calibrated_nodes, saved.changes}) <= 2 * kEverything &&
          saved.next_id <= std::uint64_t{1} << 63,
      "its counters are impossible");
  static_assert(Calibration::kRows == 244 && kLosses.size() == 18, "as in released files");
  const std::size_t rows = saved.calibration_queries > 0 ? Calibration::kRows : 0;
  auto state = std::make_unique<State>(
      Contents{.graph = read_graph(saved, sections),
               .ids = {ChunkedVector<Id>(sections.rows(section::kIds, sizeof(Id), saved.nodes)),
                       sections.vector<NodeId>(section::kOtherIds)},
               .calibration = {saved.calibration_queries,
                               sections.vector<Calibration::Row>(section::kCalibration, rows),
                               sections.vector<Profile>(section::kProfiles),
                               sections.vector<Calibration::Row>(section::kClusterCalibration),
                               sections.vector<Hardness>(section::kHardness),
                               sections.vector<Calibration::Row>(section::kSparingCalibration),
                               sections.vector<Calibration::Row>(section::kCombinedCalibration),
                               sections.vector<Calibration::Row>(section::kRadiusCalibration)},
               .fitted_nodes = saved.fitted_nodes,
               .calibrated_nodes = saved.calibrated_nodes,
               .changes = saved.changes});
  state->contents.clusters = read_clusters(state->contents.graph, sections);
  state->user_queries = sections.buffer<float>(section::kUserQueries);
  state->roles = decode_roles(sections.buffer<char>(section::kRoles).span());
  state->records =
      Records::read(sections.buffer<char>(section::kKeys), sections.buffer<char>(section::kLabels),
                    sections.buffer<char>(section::kAttributes))
          .with_listed_labels(sections.buffer<char>(section::kListedLabels));
  state->next_id = saved.next_id;
  state->new_rows.untried = sections.vector<Id>(section::kNewIds);
  state->new_rows.hard = sections.vector<Id>(section::kHardIds);
  Calibration& calibration = state->contents.calibration;
  if (calibration.hardness.empty() && rows > 0) {
    // Thresholds that were fitted without ramps only gain by them.
    for (const Profile& profile : calibration.profiles)
      calibration.hardness.push_back(Hardness::of(profile, calibration.spread()));
  }
  restore_audit(*state, sections.vector<Auditor::Saved>(section::kAudit));
  return state;
}

std::unique_ptr<State> open(const IndexBytes& file, const std::shared_ptr<std::byte>& mapping,
                            bool check_all, const Job& job, SectionReader::LeftInFile left = {}) {
  static_cast<void>(kernels());  // A bad DELTAEMG_ISA is not the file's fault.
  job.begin(stage::kLoading, file.size);
  using Checks = SectionReader::Checks;
  const SectionReader sections(file, section::kKnown, mapping,
                               check_all ? Checks::everything : Checks::small_sections, job,
                               std::move(left));
  try {
    std::unique_ptr<State> state = assemble(sections);
    check_frame(*state);
    if (check_all) check_nodes(*state, job);
    return state;
  } catch (const InvalidArgument& error) {
    file.damaged(error.what());
  }
}

}  // namespace

void restore_audit(State& state, std::span<const Auditor::Saved> tightened) {
  for (const Auditor::Saved& one : tightened) {
    require(one.promise.allowed > 0 && one.promise.allowed < 1 && one.cost >= 0 &&
                !std::isnan(one.promise.max_error) && one.method <= Method::clusters,
            "its tightened settings are impossible");
  }
  state.auditor.restore(tightened, state.contents.calibration,
                        state.contents.graph.settings().seed);
}

Footprint footprint_of(const IndexBytes& file) {
  Footprint footprint;
  for (const auto& [entry, checked_bytes] : read_directory(file)) {
    const auto is = [name = entry.name()](const SectionType& type) { return name == type.tag; };
    if (is(section::kIds)) footprint.nodes = entry.bytes / sizeof(Id);
    if (is(section::kCentre)) footprint.padded_dim = entry.bytes / sizeof(float);
    footprint.is_compact |= is(section::kAnchors);
    if (is(section::kBlockChecksums) || is(section::kVectorChecksums)) continue;
    (is(section::kMemberCodes) ? footprint.member_codes
     : is(section::kBlocks)    ? footprint.blocks
     : is(section::kVectors)   ? footprint.vectors
                               : footprint.rest) += entry.bytes;
  }
  return footprint;
}

std::unique_ptr<State> read_state(const std::shared_ptr<const WatchedFile>& file,
                                  std::optional<std::size_t> memory, const Job& job) {
  const IndexBytes bytes = file->bytes();
  const Footprint footprint = footprint_of(bytes);
  const Budget budget{memory.value_or(kUnlimited), folder_of(file->path())};
  const Residence residence = budget.plan(footprint, Budget::Use::search);
  SectionReader::LeftInFile left{file, {}};
  std::size_t read = footprint.rest;
  for (const auto& [is_read, type, size] :
       {std::tuple{residence.member_codes, section::kMemberCodes, footprint.member_codes},
        {residence.blocks, section::kBlocks, footprint.blocks},
        {residence.vectors, section::kVectors, footprint.vectors}}) {
    if (!is_read) left.tags.push_back(type.tag);
    read += is_read ? size : 0;
  }
  require_memory(
      read, "loading " + bytes.name,
      "give it a smaller budget, by Index.load(path, memory=...) or --memory, or use mmap");
  std::unique_ptr<State> state =
      open(bytes, nullptr, !memory, residence.bound(job), std::move(left));
  if (memory || footprint.is_compact) state->budget = budget;
  state->residence = residence;
  state->file = file;
  state->nodes_unchecked = memory.has_value();
  return state;
}

std::unique_ptr<State> read_state(const IndexBytes& file, const Job& job) {
  std::unique_ptr<State> state = open(file, nullptr, true, job);
  state->records = state->records.owned();  // So that a change frees the pages that it replaces.
  return state;
}

std::unique_ptr<State> map_state(const std::shared_ptr<const WatchedFile>& mapped) {
  const std::shared_ptr<std::byte> mapping = map_file(mapped->descriptor(), mapped->size());
  if (!mapping && errno == ENOMEM) throw std::bad_alloc();
  if (!mapping) throw_errno("map", mapped->path());
  const IndexBytes file{mapped->path().string(), mapped->size(),
                        [mapping](std::uint64_t offset, void* out, std::size_t bytes) {
                          std::memcpy(out, mapping.get() + offset, bytes);
                        }};
  std::unique_ptr<State> state = open(file, mapping, false, Job(1));
  // It keeps `mapped` open for as long as the index lies in the mapping.
  state->verify_mapping = [file, mapping, mapped](const Job& job) {
    open(file, mapping, true, job);
  };
  state->file = mapped;
  return state;
}

}  // namespace deltaemg
