#include "index/file_writer.hpp"

#include <algorithm>

#include "index/file_layout.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kWrittenAtOnce = std::size_t{8} << 20;
using Parts = std::array<std::string_view, kSections>;

template <class T>
std::string_view bytes_of(const T* values, std::size_t count) {
  return {reinterpret_cast<const char*>(values), count * sizeof(T)};
}

template <class Array>
std::string_view bytes_of(const Array& values) {
  return bytes_of(values.data(), values.size());
}

FileHeader describe(const State& state) {
  const Contents& contents = state.contents;
  const Graph& graph = contents.graph;
  const Space& space = graph.store.space();
  return {.magic = kMagic,
          .version = kFormatVersion,
          .checksum = 0,
          .dim = space.dim,
          .metric = static_cast<std::uint64_t>(space.metric),
          .storage = static_cast<std::uint64_t>(space.storage),
          .scale = space.scale,
          .radius = space.radius,
          .kind = static_cast<std::uint64_t>(graph.settings.kind),
          .degree = graph.settings.degree,
          .t = graph.settings.t,
          .delta = graph.settings.delta,
          .candidates = graph.settings.candidates,
          .iterations = graph.settings.iterations,
          .seed = graph.settings.seed,
          .code_bits = graph.quantizer.bits(),
          .nodes = graph.size,
          .linked_nodes = graph.linked_count,
          .live_nodes = graph.live_count,
          .fitted_nodes = contents.fitted_nodes,
          .calibrated_nodes = contents.calibrated_nodes,
          .changes = contents.changes,
          .calibration_queries = contents.calibration.queries,
          .next_id = state.next_id,
          .certified_delta = graph.certificate.delta,
          .sections = {},
          .zeros = {}};
}

Parts sections_of(const State& state, const std::string& labels) {
  const Graph& graph = state.contents.graph;
  const VectorStore& store = graph.store;
  return {bytes_of(store.space().centre),
          bytes_of(graph.entries.nodes),
          bytes_of(graph.entries.batches),
          bytes_of(state.contents.calibration.rows),
          bytes_of(state.contents.ids.others),
          bytes_of(state.user_queries),
          bytes_of(graph.live.words().data(), Bitmap::words_for(graph.size)),
          bytes_of(graph.firm.data(), graph.size),
          bytes_of(state.contents.ids.smallest.data(), graph.size),
          bytes_of(store.block(0), graph.size * store.stride()),
          bytes_of(store.original(0), graph.size * VectorStore::original_bytes(store.space())),
          bytes_of(graph.certificate.offsets),
          bytes_of(graph.certificate.targets),
          labels};
}

/// Calls `take(section, piece)` on every byte after the header.
template <class Take>
void for_pieces(const Parts& parts, const Job& job, Take take) {
  static constexpr std::array<char, kCacheLine> kZeros{};
  std::size_t total = 0;
  std::size_t done = 0;
  for (const std::string_view part : parts) total += part.size();
  for (std::size_t section = 0; section < kSections; ++section) {
    const std::size_t size = parts[section].size();
    for (std::size_t at = 0; at < size; at += kWrittenAtOnce) {
      job.items(0, done + at, total).report(1);
      take(section, parts[section].substr(at, kWrittenAtOnce));
    }
    take(section, std::string_view(kZeros.data(), round_up(size, kCacheLine) - size));
    done += size;
  }
}

}  // namespace

std::uint32_t checksum_of(FileHeader header) {
  header.checksum = 0;
  return kernels().crc32c(0, &header, sizeof header);
}

void write_state(const State& state, const std::function<void(std::string_view)>& write,
                 const Job& job) {
  // Fresh checksums must not hide damage in a mapped file.
  if (state.verify_mapping) state.verify_mapping(job.part(0, 0, "verifying"));
  const std::string labels = state.labels.serialize();
  const Parts parts = sections_of(state, labels);
  FileHeader header = describe(state);
  for_pieces(parts, job.part(0, 0.2, "saving"), [&](std::size_t section, std::string_view piece) {
    FileHeader::Extent& extent = header.sections[section];
    extent = {parts[section].size(), kernels().crc32c(static_cast<std::uint32_t>(extent.checksum),
                                                      piece.data(), piece.size())};
  });
  header.checksum = checksum_of(header);
  write(bytes_of(&header, 1));
  for_pieces(parts, job.part(0.2, 1, "saving"),
             [&](std::size_t /*section*/, std::string_view piece) { write(piece); });
  job.part(0, 1, "saving").report(1);
}

}  // namespace deltaemg
