#include "store/rebuild.hpp"

#include <algorithm>
#include <cerrno>

#include "base/platform.hpp"
#include "index/change/build.hpp"
#include "index/file/writer.hpp"

namespace deltaemg::store {
namespace {

/// The rows of several sources, one after another.
class Gathering {
 public:
  explicit Gathering(const Schema& schema) : collector_(schema), records_(schema.widened({})) {}

  /// `read` takes a place in `ids`.
  void add(std::vector<Id> ids, const Records& attributes,
           std::function<void(std::size_t, float*)> read, const Job& job) {
    constexpr std::size_t kCollectedAtOnce = 8192;
    sources_.push_back({ids_.size(), std::move(read)});
    ids_.insert(ids_.end(), ids.begin(), ids.end());
    std::ranges::sort(ids);
    for (std::size_t first = 0; first < ids.size(); first += kCollectedAtOnce) {
      collector_.add(attributes,
                     std::span(ids).subspan(first, std::min(kCollectedAtOnce, ids.size() - first)));
      records_ = collector_.move_into(records_);
      job.count();
    }
  }

  [[nodiscard]] std::span<const Id> ids() const { return ids_; }
  [[nodiscard]] const Records& records() const { return records_; }
  [[nodiscard]] RowSource vectors(std::size_t dim) const {
    return {ids_.size(), dim, [this](std::size_t row, float* out) {
              const Source& source =
                  *(std::ranges::upper_bound(sources_, row, {}, &Source::first) - 1);
              source.read(row - source.first, out);
            }};
  }

 private:
  struct Source {
    std::size_t first;
    std::function<void(std::size_t, float*)> read;
  };

  Collector collector_;
  Records records_;
  std::vector<Source> sources_;
  std::vector<Id> ids_;
};

void gather_segment(Gathering& all, const Part& part, bool is_mapped, const Job& job) {
  const std::shared_ptr<const State> state = part.segment->checked(is_mapped, job.uncounted());
  const Graph& graph = state->contents.graph;
  std::vector<Id> ids;
  std::vector<Node> nodes;
  for (const NodeId& pair : state->contents.ids.all(graph.live(), graph.size())) {
    if (part.mask->hides(pair.id)) continue;
    ids.push_back(pair.id);
    nodes.push_back(static_cast<Node>(pair.node));
  }
  const auto read = [state, nodes = std::move(nodes)](std::size_t row, float* out) {
    state->contents.graph.vectors().read(nodes[row], out);
  };
  all.add(std::move(ids), state->records, read, job);
}

/// Linux may cache a file in the pieces in which it was written, and readers that map huge pages
/// walk a graph faster. Returns the file's size.
std::uint64_t write_in_pages(const State& state, AtomicWriter& file, std::size_t page_bytes,
                             const Job& job) {
  std::uint64_t size = 0;
  std::string page;
  const auto write = [&](std::string_view bytes) {
    for (size += bytes.size(); !bytes.empty();) {
      const std::string_view piece = bytes.substr(0, page_bytes - page.size());
      bytes.remove_prefix(piece.size());
      if (page.append(piece).size() < page_bytes) break;
      file.write(page);
      page.clear();
    }
  };
  write_state(state, write, job);
  file.write(page);
  return size;
}

std::vector<Id> ids_between(Id first, Id end, const Mask& mask) {
  std::vector<Id> ids;
  for (Id id = first; id < end; ++id) {
    if (!mask.hides(id)) ids.push_back(id);
  }
  return ids;
}

}  // namespace

Rebuild::Rebuild(const Reading& reading)
    : session_(reading.session),
      head_(reading.head()),
      catalog_(reading.view().catalog),
      queries_(read_queries(reading.database())) {}

Rebuild::~Rebuild() {
  if (built_) session_.folder.remove_segment(built_->name);
}

bool Rebuild::claim(const Reading& reading, Run run) try {
  for (std::size_t at = run.end; at > run.first; --at) {
    const Part& part = reading.view().parts[at - 1];
    auto lock = std::make_unique<FileLock>(part.segment->file().path(), FileLock::File::existing);
    if (!lock->try_lock()) return false;
    claims_.push_back(std::move(lock));
    // Its own copy, so that the searches' one is freed when they let go of it.
    parts_.insert(
        parts_.begin(),
        {part.entry, std::make_shared<const Segment>(session_.folder, part.entry, catalog_->shape),
         std::make_shared<const Mask>(part.mask->removed())});
  }
  return true;
} catch (const IoError& error) {
  if (error.code() != ENOENT) throw;
  return false;
}

void Rebuild::take_log(const Reading& reading, const NewRows& rows) {
  claim(reading, crowded_run(reading.view().parts, head_.logged() + rows.vectors.rows,
                             static_cast<std::size_t>(head_.log_bytes) + rows.attribute_bytes,
                             session_.shares));
  tail_ = reading.tail();
  log_mask_ = reading.view().log_mask;
  new_ = rows;
}

Id Rebuild::first() const { return parts_.empty() ? head_.log_first : parts_.front().entry.first; }

Id Rebuild::end() const {
  return tail_ ? head_.next_id + static_cast<Id>(new_.vectors.rows) : parts_.back().entry.end;
}

std::size_t Rebuild::rows() const {
  std::size_t rows = tail_ ? head_.logged() - log_mask_->size() + new_.vectors.rows : 0;
  for (const Part& part : parts_) rows += part.size();
  return rows;
}

void Rebuild::build(std::size_t memory, const Job& job) {
  if (rows() == 0) return;
  const Folder& folder = session_.folder;
  const Shares& shares = session_.shares;
  std::optional<WriterLock> alone;
  if (shares.builds_take_turns) alone.emplace(session_.builds, job);

  Gathering all(catalog_->schema);
  for (const Part& part : parts_) {
    if (part.size() > 0) gather_segment(all, part, !shares.memory, job);
  }
  const std::vector<Id> logged =
      tail_ ? ids_between(head_.log_first, head_.next_id, *log_mask_) : std::vector<Id>();
  if (tail_)
    all.add(
        logged, tail_->records(),
        [&](std::size_t row, float* out) { tail_->read(logged[row], out); }, job);
  if (new_.attributes != nullptr) {
    all.add(
        ids_between(head_.next_id, end(), {}), *new_.attributes,
        [&](std::size_t row, float* out) { new_.vectors.copy_row(row, out); }, job);
  }
  if (all.ids().size() != rows())
    throw FormatError(folder.database().string() +
                      " is damaged: it removes rows that no segment has");

  const Shape& shape = catalog_->shape;
  const std::size_t attribute_bytes = all.records().bytes();
  // A flush must go on even where another handle has logged more than this one would.
  const Budget budget{std::max(memory, shares.least_to_build(rows(), attribute_bytes)),
                      folder.path};
  const Job building =
      budget.plan(shares.to_build(rows(), attribute_bytes), Budget::Use::build).bound(job);
  const BuildTask task{.settings = shape.settings(),
                       .metric = shape.metric(),
                       .user_queries = queries_,
                       .spill = folder.path};
  State state(build_contents(task, all.vectors(shape.dim), all.ids(), building));
  state.records = all.records();
  state.next_id = static_cast<std::uint64_t>(end());

  built_ = {random_name(),
            first(),
            end(),
            rows(),
            0,
            attribute_bytes,
            parts_.empty() ? 0 : parts_[0].entry.is_settled};
  AtomicWriter file(folder.segment(built_->name), folder.database());
  built_->bytes = write_in_pages(state, file, shares.memory ? kHugePage / 8 : kHugePage, job);
  file.commit();
}

bool Rebuild::install(Writing& writing) {
  Catalog catalog = writing.catalog();
  std::vector<SegmentEntry>& segments = catalog.segments;
  const auto is_replaced = [&](const SegmentEntry& entry) {
    return entry.first < end() && entry.end > first();
  };
  std::vector<SegmentEntry> replaced;
  std::ranges::copy_if(segments, std::back_inserter(replaced), is_replaced);
  const auto name_of = [](const Part& part) { return part.entry.name; };
  if (writing.head().epoch != head_.epoch ||
      (tail_ && writing.head().log_first != head_.log_first) ||
      !std::ranges::equal(replaced, parts_, {}, &SegmentEntry::name, name_of))
    return false;

  std::erase_if(segments, is_replaced);
  if (built_) {
    segments.insert(std::ranges::upper_bound(segments, first(), {}, &SegmentEntry::first), *built_);
    writing.note_made(std::exchange(built_, {})->name);
  }
  for (const SegmentEntry& entry : replaced) writing.note_dropped(entry.name);
  writing.replace(std::move(catalog));
  Head& head = writing.change();
  head.next_id = std::max(head.next_id, end());
  if (tail_) cut_log(writing.database(), head, end());
  // Rows that were removed later are in the new segment, and stay listed.
  writing.database().run("DELETE FROM removed WHERE id >= ? AND id < ? AND +number <= ?", first(),
                         end(), head_.removals);
  return true;
}

}  // namespace deltaemg::store
