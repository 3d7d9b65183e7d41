#include "store/segment.hpp"

#include "index/file/layout.hpp"
#include "index/file/reader.hpp"

namespace deltaemg::store {
namespace {

/// Checking so much takes a few milliseconds.
constexpr std::uint64_t kCheckedAtLoad = std::uint64_t{16} << 20;

/// Lessons in another format are learnt anew.
std::string lessons_heading() { return "audit " + std::to_string(kFormatVersion) + "\n"; }

void write_lessons(const Folder& folder, std::uint64_t name, const std::string& lessons) {
  AtomicWriter file(folder.lessons(name), folder.segment(name));
  file.write(sealed(lessons));
  file.put_in_place();
}

}  // namespace

Segment::Segment(const Folder& folder, const SegmentEntry& entry, const Shape& shape)
    : folder_(folder),
      entry_(entry),
      shape_(shape),
      file_(std::make_shared<const WatchedFile>(folder.segment(entry.name))) {
  if (file_->size() != entry.bytes) file_->bytes().damaged("the store wrote another file there");
}

Segment::Segment(const Segment& other, std::size_t budget)
    : folder_(other.folder_),
      entry_(other.entry_),
      shape_(other.shape_),
      file_(other.file_),
      budget_(budget) {
  other.keep_lessons(true);
}

std::size_t Segment::least_budget() const {
  return Budget::least(footprint_of(file_->bytes()), Budget::Use::search);
}

std::unique_ptr<State> Segment::load(std::optional<std::size_t> budget, bool checks,
                                     const Job& job) const {
  std::unique_ptr<State> state = budget ? read_state(file_, budget, job) : map_state(file_);
  if (!budget && checks) state->verify_mapping(job);
  const Space& space = state->contents.graph.space();
  if (state->size() != entry_.rows || state->next_id != static_cast<std::uint64_t>(entry_.end) ||
      space.dim != shape_.dim || space.metric != shape_.metric())
    file_->bytes().damaged("the store wrote another file there");
  return state;
}

std::unique_ptr<State> Segment::checked(bool is_mapped, const Job& job) const {
  return load(is_mapped ? std::nullopt : std::optional(least_budget()), true, job);
}

void Segment::prepare(const Catalog& catalog) const {
  const Job job(1);
  if (!index_) {
    std::unique_ptr<State> state = load(budget_, file_->size() <= kCheckedAtLoad, job);
    if (std::string kept = read_sealed(folder_.lessons(entry_.name));
        kept.starts_with(lessons_heading())) {
      restore_audit(*state, values_in<Auditor::Saved>(kept.substr(lessons_heading().size())));
      lessons_ = std::move(kept);
    }
    records_ = std::make_shared<const Records>(state->records);
    index_ = std::make_unique<SharedState>(std::move(state));
  }
  if (catalog_ == catalog.stamp) return;
  // A column without values changes no answer of an earlier moment.
  if (Records wider = catalog.schema.widened(*records_);
      wider.attributes().size() > records_->attributes().size()) {
    auto kept = std::make_shared<const Records>(wider);
    Writer(*index_, job).publish([&](State& state) { state.replace(wider); });
    records_ = std::move(kept);
  }
  catalog_ = catalog.stamp;
}

const SharedState& Segment::index(const Catalog& catalog) const {
  const MutexLock guard(mutex_);
  prepare(catalog);
  return *index_;
}

std::shared_ptr<const Records> Segment::records(const Catalog& catalog) const {
  const MutexLock guard(mutex_);
  prepare(catalog);
  return records_;
}

AuditInfo Segment::audit() const {
  const MutexLock guard(mutex_);
  return index_ ? index_->auditor().info() : AuditInfo();
}

void Segment::keep_lessons(bool is_last) const noexcept try {
  constexpr std::uint64_t kFewestChecks = 32;
  MutexLock guard(mutex_);
  if (!index_) return;
  const AuditInfo seen = index_->auditor().info();
  if (seen.checked <= checks_kept_ + (is_last ? 0 : kFewestChecks + checks_kept_ / 4)) return;
  checks_kept_ = seen.checked;
  const std::string lessons =
      lessons_heading() + bytes_of<Auditor::Saved>(index_->auditor().saved());
  if (lessons == lessons_ || (!seen.tightened && lessons_.empty())) return;
  lessons_ = lessons;
  guard.unlock();
  if (fs::exists(file_->path())) write_lessons(folder_, entry_.name, lessons);
} catch (...) {  // NOLINT(bugprone-empty-catch): a reader need not be allowed to write.
}

void Segment::copy_to(const Folder& folder, const Job& job) const {
  AtomicWriter copy(folder.segment(entry_.name), folder.draft());
  std::string piece;
  for (std::uint64_t at = 0; at < file_->size(); at += piece.size()) {
    piece.resize(std::min<std::uint64_t>(1 << 20, file_->size() - at));
    file_->read(at, piece.data(), piece.size());
    copy.write(piece);
    job.count(piece.size());
  }
  copy.commit();
  keep_lessons(true);
  if (const std::string kept = read_sealed(folder_.lessons(entry_.name)); !kept.empty())
    write_lessons(folder, entry_.name, kept);
}

}  // namespace deltaemg::store
