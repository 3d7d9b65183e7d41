#include "index/file_reader.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "deltaemg/error.hpp"
#include "index/checks.hpp"
#include "index/file_layout.hpp"
#include "index/options.hpp"
#include "index/soundness.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kPiece = std::size_t{1} << 20;

[[noreturn]] void damaged(const std::string& name, const std::string& cause) {
  throw FormatError(name + " is damaged: " + cause);
}

FileHeader read_header(const IndexBytes& file) {
  FileHeader header{};
  if (file.size > 0) file.read(0, &header, std::min(sizeof header, file.size));
  if (header.magic != kMagic) throw FormatError(file.name + " is not a deltaemg index");
  if (file.size >= 12 && header.version > kFormatVersion) {
    throw FormatError(file.name + " has format version " + std::to_string(header.version) +
                      ", but this deltaemg reads up to version " + std::to_string(kFormatVersion) +
                      ": upgrade deltaemg");
  }
  if (file.size < sizeof header) damaged(file.name, "it is cut short within its header");
  if (header.version == 0 || header.checksum != checksum_of(header)) {
    damaged(file.name, "its header does not match its checksum");
  }
  std::uint64_t size = sizeof header;
  for (const FileHeader::Extent& extent : header.sections) {
    size += round_up(std::min(extent.bytes, std::uint64_t{1} << 58), kCacheLine);
  }
  if (size != file.size) {
    damaged(file.name, std::string(file.size < size ? "it is cut short" : "it is too long") +
                           ": it has " + std::to_string(file.size) + " bytes, and should have " +
                           std::to_string(size));
  }
  return header;
}

/// The sections of a file whose header is sound, in memory or in its mapping.
class Sections {
 public:
  Sections(const IndexBytes& file, const FileHeader& header,
           const std::shared_ptr<std::byte>& mapping, bool check_all, const Job& job)
      : name_(file.name), header_(header) {
    std::uint64_t offset = sizeof header;
    for (std::size_t i = 0; i < kSections; ++i) {
      const std::size_t size = round_up(header.sections[i].bytes, kCacheLine);
      data_[i] =
          mapping ? std::shared_ptr<std::byte>(mapping, mapping.get() + offset) : allocate(size);
      if (check_all || static_cast<Section>(i) < Section::user_queries) {
        std::uint32_t checksum = 0;
        for (std::size_t at = 0; at < size; at += kPiece) {
          job.items(0, offset + at, file.size).report(1);
          const std::size_t length = std::min(kPiece, size - at);
          if (!mapping) file.read(offset + at, data_[i].get() + at, length);
          checksum = kernels().crc32c(checksum, data_[i].get() + at, length);
        }
        if (checksum != header.sections[i].checksum) fail(i, "does not match its checksum");
      }
      offset += size;
    }
  }

  /// The section as any whole number of values.
  template <class T>
  [[nodiscard]] Buffer<T> buffer(Section section) const {
    return buffer<T>(section,
                     header_.sections[static_cast<std::size_t>(section)].bytes / sizeof(T));
  }

  template <class T>
  [[nodiscard]] Buffer<T> buffer(Section section, std::size_t count) const {
    const auto i = static_cast<std::size_t>(section);
    if (header_.sections[i].bytes != count * sizeof(T)) fail(i, "has the wrong size");
    return {data_[i], count};
  }

  template <class T, class... Count>
  [[nodiscard]] std::vector<T> vector(Section section, Count... count) const {
    const Buffer<T> values = buffer<T>(section, count...);
    return {values.data(), values.data() + values.size()};
  }

 private:
  [[noreturn]] void fail(std::size_t section, const char* fault) const {
    damaged(name_, std::string("the section of ") + kSectionNames[section] + " " + fault);
  }

  const std::string& name_;
  const FileHeader& header_;
  std::array<std::shared_ptr<std::byte>, kSections> data_;
};

Space read_space(const FileHeader& header, const Sections& sections) {
  check_dim(header.dim);
  require(header.metric <= static_cast<std::uint64_t>(Metric::ip) &&
              header.storage <= static_cast<std::uint64_t>(Element::float32),
          "its metric or storage type is unknown");
  Space space{static_cast<Metric>(header.metric),
              header.dim,
              static_cast<Element>(header.storage),
              header.scale,
              header.radius,
              {}};
  space.centre = sections.vector<float>(Section::centre, space.padded_dim());
  return space;
}

Graph read_graph(const FileHeader& header, const Sections& sections) {
  require(header.kind <= static_cast<std::uint64_t>(Kind::graph), "its kind is unknown");
  const Settings settings{static_cast<Kind>(header.kind),
                          header.degree,
                          header.t,
                          header.delta,
                          header.candidates,
                          header.iterations,
                          header.seed};
  validate(as_options(settings));
  const Space space = read_space(header, sections);
  require(header.code_bits == Quantizer::bits_for(space.padded_dim()),
          "its codes have an impossible length");
  const std::size_t nodes = header.nodes;
  require(header.live_nodes <= header.linked_nodes && header.linked_nodes <= nodes &&
              nodes <= kMaxVectors,
          "its counts of nodes disagree");

  const std::size_t stride = BlockLayout(settings, space).stride;
  VectorStore store(
      space, stride, sections.buffer<std::byte>(Section::blocks, nodes * stride),
      sections.buffer<std::byte>(Section::originals, nodes * VectorStore::original_bytes(space)));
  Graph graph(settings, std::move(store));
  graph.size = nodes;
  graph.firm = sections.buffer<std::uint16_t>(Section::firm, nodes);
  graph.live = Bitmap(sections.buffer<std::uint64_t>(Section::live, Bitmap::words_for(nodes)));
  graph.live_count = header.live_nodes;
  graph.linked_count = header.linked_nodes;
  graph.encoded = settings.kind == Kind::quantized;
  graph.entries.nodes = sections.vector<Node>(Section::entry_nodes);
  graph.entries.batches = sections.buffer<std::byte>(
      Section::entry_codes, graph.entries.nodes.size() / kBatch * graph.quantizer.batch_bytes());
  const bool certified = header.certified_delta != 0;
  if (certified) check_certified_delta(header.certified_delta);
  graph.certificate = {
      header.certified_delta,
      sections.buffer<std::uint64_t>(Section::added_offsets, certified ? nodes + 1 : 0),
      sections.buffer<Node>(Section::added_targets)};
  return graph;
}

std::unique_ptr<State> assemble(const FileHeader& header, const Sections& sections) {
  require(
      std::max({header.fitted_nodes, header.calibrated_nodes, header.changes}) <= 2 * kEverything &&
          header.next_id <= std::uint64_t{1} << 63,
      "its counters are impossible");
  require(header.zeros == decltype(header.zeros){}, "its reserved bytes are not zero");
  const std::size_t rows = header.calibration_queries > 0 ? Calibration::kRows : 0;
  auto state = std::make_unique<State>(
      Contents{.graph = read_graph(header, sections),
               .ids = {sections.buffer<Id>(Section::smallest_ids, header.nodes),
                       sections.vector<NodeId>(Section::other_ids)},
               .calibration = {header.calibration_queries,
                               sections.vector<Calibration::Row>(Section::calibration, rows)},
               .fitted_nodes = header.fitted_nodes,
               .calibrated_nodes = header.calibrated_nodes,
               .changes = header.changes});
  state->user_queries = sections.buffer<float>(Section::user_queries);
  state->labels.adopt(sections.buffer<char>(Section::labels));
  state->next_id = header.next_id;
  return state;
}

std::unique_ptr<State> open(const IndexBytes& file, const std::shared_ptr<std::byte>& mapping,
                            bool check_all, const Job& job) {
  static_cast<void>(kernels());  // A bad DELTAEMG_ISA is not the file's fault.
  const FileHeader header = read_header(file);
  const Sections sections(file, header, mapping, check_all, job.part(0, 0.6));
  try {
    std::unique_ptr<State> state = assemble(header, sections);
    check_frame(*state);
    if (check_all) check_nodes(*state, job.part(0.6, 1));
    return state;
  } catch (const InvalidArgument& error) {
    damaged(file.name, error.what());
  }
}

}  // namespace

std::unique_ptr<State> read_state(const IndexBytes& file, const Job& job) {
  return open(file, nullptr, true, job);
}

std::unique_ptr<State> map_state(const std::string& name, const std::shared_ptr<std::byte>& mapping,
                                 std::uint64_t size) {
  const IndexBytes file{name, size, [mapping](std::uint64_t offset, void* out, std::size_t bytes) {
                          std::memcpy(out, mapping.get() + offset, bytes);
                        }};
  std::unique_ptr<State> state = open(file, mapping, false, Job(1));
  state->verify_mapping = [file, mapping](const Job& job) { open(file, mapping, true, job); };
  return state;
}

}  // namespace deltaemg
