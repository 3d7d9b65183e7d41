#include "index/budget.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <string>

#include "accuracy/calibrate.hpp"
#include "base/sizes.hpp"
#include "build/construct.hpp"
#include "deltaemg/error.hpp"
#include "index/state.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {
namespace {

/// The library's code, a few promises' audits, and the buffers of a load or a save.
constexpr std::size_t kBaseBytes = 4'000'000;
/// For each node: the checksums of its two rows, and its place in the table of ids.
constexpr std::size_t kSearchBytesPerNode = 2 * RowFile::kBytesPerRow + FlatMap::kBytesPerKey;
/// Beside that, a change needs the table of copies, the spanning tree, a second copy of whichever
/// table is growing, and, as it calibrates, new clusters. A build has their like in their place.
constexpr std::size_t kChangeBytesPerNode = 56;
constexpr std::size_t kBuildBytesPerNode = 40;
/// A calibration's tables of costs and of losses.
constexpr std::size_t kFittingBytes = 4'000'000;
/// A step of a build in a file holds at least so many nodes.
constexpr std::size_t kFewestInStep = 2048;
/// Without a budget, a rebuild of the compact kind may take as much as its blocks do, or this.
constexpr std::size_t kUnbudgetedWork = std::size_t{1} << 30;
/// Threads beyond these get only what is spare, so that the machine does not decide what is in
/// memory.
constexpr std::size_t kPlannedThreads = 2;

std::size_t bytes_per_thread(const Footprint& index, Budget::Use use) {
  const std::size_t nodes = std::max<std::size_t>(index.nodes, 1);
  const auto clusters = static_cast<std::size_t>(std::sqrt(static_cast<double>(nodes)));
  const std::size_t rows = (index.blocks + index.vectors + kBatch * index.member_codes) / nodes;
  // Its visited sets take a little over a bit a node each.
  const std::size_t searching = RowFile::kKeptRows * rows + nodes +
                                2 * kFewestQueriesAtOnce * query_bytes(index.padded_dim, clusters);
  return searching + (use == Budget::Use::search ? 0 : building_bytes_per_thread(index.padded_dim));
}

/// For a calibration with so many queries, or for a step of a build.
std::size_t working_bytes(const Footprint& index, Budget::Use use, std::size_t queries) {
  if (use == Budget::Use::search) return 0;
  const std::size_t step = std::min(index.nodes, kFewestInStep) * (7 * index.padded_dim + 1024);
  return std::max(step, std::min(index.nodes, queries) * kBytesPerCalibrationQuery);
}

std::size_t fixed_bytes(const Footprint& index, Budget::Use use) {
  using enum Budget::Use;
  const std::size_t per_node = kSearchBytesPerNode + (use == change  ? kChangeBytesPerNode
                                                      : use == build ? kBuildBytesPerNode
                                                                     : 0);
  return kBaseBytes + (use == search ? 0 : kFittingBytes) + index.rest + index.nodes * per_node +
         kPlannedThreads * bytes_per_thread(index, use);
}

}  // namespace

Footprint Footprint::to_build(const Space& space, const Settings& settings, std::size_t rows,
                              std::size_t rest) {
  return {.nodes = rows,
          .padded_dim = space.padded_dim(),
          .is_compact = settings.kind == Kind::compact,
          .member_codes = rows * std::max(space.padded_dim(), settings.fewest_code_bits) / 8,
          .blocks = rows * BlockLayout(settings, space).stride,
          .vectors = 2 * rows * VectorStore::row_bytes(space),  // Their source is read too.
          .rest = rest};
}

Footprint Footprint::of(const State& state) {
  const Graph& graph = state.contents.graph;
  const Clusters& clusters = state.contents.clusters;
  std::size_t planned = graph.blocks().bytes(graph.size()) +
                        graph.vector_rows().bytes(graph.size()) +
                        clusters.codes.bytes(clusters.batches.size());
  if (const FlatMap* lookup = state.lookup.peek()) planned += lookup->bytes();
  if (const Projection* projection = state.projection.get()) planned += projection->bytes();
  return {.nodes = graph.size(),
          .padded_dim = graph.space().padded_dim(),
          .is_compact = graph.settings().kind == Kind::compact,
          .member_codes = clusters.batches.size() * clusters.codes.stride(),
          .blocks = graph.size() * graph.layout().stride,
          .vectors = graph.size() * graph.layout().vector_bytes,
          .rest = std::max(state.bytes(), planned) - planned};
}

std::size_t Budget::least(const Footprint& index, Use use) {
  return fixed_bytes(index, use) + working_bytes(index, use, kFewestCalibrationQueries);
}

Residence Budget::plan(const Footprint& index, Use use) const {
  if (bytes == kUnlimited) {
    return {.vectors = !index.is_compact,
            .spare = use == Use::search ? kUnlimited : std::max(index.blocks, kUnbudgetedWork)};
  }
  const std::size_t per_thread = bytes_per_thread(index, use);
  const std::size_t fixed = fixed_bytes(index, use);
  if (bytes < least(index, use)) {
    constexpr std::array kUses{"to search", "to change", "to build"};
    throw InvalidArgument("a memory budget of " + format_bytes(bytes) + " is too small " +
                          kUses[static_cast<std::size_t>(use)] +
                          " this index: the least that works is " +
                          format_bytes(least(index, use)));
  }
  Residence residence{.spare = bytes - fixed};
  const std::size_t reserved = working_bytes(index, use, kAmpleCalibration);
  const auto fits = [&](std::size_t array) {
    if (use == Use::build || array + reserved > residence.spare) return false;
    residence.spare -= array;
    return true;
  };
  // Once all is in memory, a scan may make the projection.
  const std::size_t projection = index.nodes * (Projection::kMaxWidth + sizeof(float)) +
                                 2048 * sizeof(float) * index.padded_dim;
  residence.blocks = fits(index.blocks + (index.vectors == 0 ? projection : 0));
  residence.member_codes = fits(index.member_codes);
  residence.vectors = !index.is_compact && residence.blocks && residence.member_codes &&
                      fits(index.vectors + projection);
  // An eighth of the rest goes to further threads, whether the machine has the cores or not: how a
  // build is cut into steps must not depend on them.
  const std::size_t more = (residence.spare - std::min(residence.spare, reserved)) / 8 / per_thread;
  residence.threads = kPlannedThreads + more;
  residence.spare -= more * per_thread;
  return residence;
}

void require_memory(std::size_t bytes, std::string_view what, std::string_view advice) {
  // Reading the limits takes longer than a small build does.
  if (bytes < kBaseBytes || bytes <= usable_memory()) return;
  throw OutOfMemory(std::string(what) + " needs about " + format_bytes(bytes) +
                    " of memory, but this process can have at most " +
                    format_bytes(usable_memory()) + ": " + std::string(advice));
}

}  // namespace deltaemg
