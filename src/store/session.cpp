#include "store/session.hpp"

#include <algorithm>
#include <cerrno>

namespace deltaemg::store {
namespace {

constexpr std::size_t kMostIdle = 8;

bool is_later(const Head& a, const Head& b) { return a.epoch == b.epoch && a.version > b.version; }
bool is_same(const Head& a, const Head& b) { return a.epoch == b.epoch && a.version == b.version; }

void require_alive(const Database& database) {
  if (database.in_transaction()) return;
  throw IoError("the transaction was undone by an earlier error in it");
}

}  // namespace

Connection::Connection(const Folder& folder, bool readonly)
    : database(folder.database(), readonly ? Database::Access::read : Database::Access::write),
      words(database) {
  database.keep_wal_files();
  check_format(database);
}

Session::Session(Folder its_folder, const Shares& its_shares, bool is_readonly)
    : folder(std::move(its_folder)),
      shares(its_shares),
      readonly(is_readonly),
      postings(shares.postings) {
  idle_.reserve(kMostIdle);
}

void Session::require_in_place() const {
  if (folder.identity() == identity_) return;
  throw IoError(folder.path.string() + " has been deleted, moved or replaced since it was opened",
                ESTALE);
}

Session::Lease Session::lease() {
  require_in_place();
  {
    const MutexLock guard(mutex_);
    if (!idle_.empty()) {
      Lease last(idle_.back().release(), {this});
      idle_.pop_back();
      return last;
    }
  }
  return {new Connection(folder, readonly), {this}};
}

void Session::GiveBack::operator()(Connection* connection) const noexcept {
  std::unique_ptr<Connection> owned(connection);
  if (!owned->database.roll_back()) return;
  if (owned->turn) owned->turn->give_up();
  const MutexLock guard(session->mutex_);
  if (session->idle_.size() < kMostIdle) session->idle_.push_back(std::move(owned));
}

std::shared_ptr<Session::Turn> Session::own_turn() const {
  const MutexLock guard(mutex_);
  return turn_ && turn_->owner == std::this_thread::get_id() ? turn_ : nullptr;
}

std::shared_ptr<const Catalog> Session::catalog_at(Database& database, const Head& head) {
  MutexLock guard(mutex_);
  if (catalog_ && catalog_->stamp == head.catalog) return catalog_;
  guard.unlock();
  check_format(database);
  std::shared_ptr<const Catalog> read = Catalog::read(database, head);
  if (read->shape != shares.shape)
    throw FormatError(folder.path.string() + " now holds a store of another shape: open it again");
  guard.lock();
  return catalog_ = std::move(read);
}

std::shared_ptr<const View> Session::last_view() const {
  const MutexLock guard(mutex_);
  return view_;
}

std::shared_ptr<const View> Session::view_at(Database& database, const Head& head) {
  if (auto last = last_view(); last && is_same(last->head, head)) return last;
  const MutexLock guard(refreshing_);
  const std::shared_ptr<const View> last = last_view();
  if (last && is_same(last->head, head)) return last;
  if (last && is_later(last->head, head)) return nullptr;
  auto view = std::make_shared<const View>(database, head, catalog_at(database, head), folder,
                                           shares, last.get());
  publish(view);
  return view;
}

void Session::publish(std::shared_ptr<const View> view) {
  const std::shared_ptr<const View> latest = view;
  {
    const MutexLock guard(mutex_);
    if (view_ && !is_later(view->head, view_->head) && view_->head.epoch == view->head.epoch)
      return;
    const ForkGuard unforked;
    std::swap(view_, view);
  }
  if (!view || view->catalog == latest->catalog) return;
  std::uint64_t checks = 0;
  for (const Part& part : view->parts) {
    if (std::ranges::count(latest->parts, part.segment, &Part::segment) == 0)
      checks += part.segment->audit().checked;
  }
  const MutexLock guard(mutex_);
  earlier_checks_ += checks;
}

AuditInfo Session::audit() const {
  MutexLock guard(mutex_);
  AuditInfo total{audited_queries, earlier_checks_, std::nullopt, false};
  const std::shared_ptr<const View> view = view_;
  guard.unlock();
  double missed = 0;
  for (const Part& part : view->parts) {
    const AuditInfo own = part.segment->audit();
    total.checked += own.checked;
    total.tightened |= own.tightened;
    if (!own.recall || view->head.size == 0) continue;
    missed += (1 - *own.recall) * static_cast<double>(part.size());
    total.recall = 1 - missed / static_cast<double>(view->head.size);
  }
  return total;
}

Reading::Reading(Session& its_session, Needs needs)
    : session(its_session), lease_(nullptr, {&session}) {
  if (const auto turn = session.own_turn()) {
    connection_ = turn->connection.get();
    require_alive(database());
    Session::Draft& draft = turn->draft;
    head_ = draft.head;
    catalog_ = draft.catalog;
    if (needs == Needs::tables) return;
    if (!draft.view) draft.view = session.last_view();
    if (!draft.view || !is_same(draft.view->head, head_)) {
      draft.view = std::make_shared<const View>(database(), head_, catalog_, session.folder,
                                                session.shares, draft.view.get());
    }
    view_ = draft.view;
    return;
  }
  lease_ = session.lease();
  connection_ = lease_.get();
  for (std::optional<std::uint64_t> lacking;; database().run("ROLLBACK")) {
    database().run("BEGIN");
    head_ = read_head(database());
    catalog_ = session.catalog_at(database(), head_);
    try {
      if (needs == Needs::tables || (view_ = session.view_at(database(), head_))) return;
    } catch (const IoError& error) {
      if (error.code() != ENOENT) throw;
      if (std::exchange(lacking, head_.catalog) == head_.catalog)
        throw FormatError("the store has lost a file: " + std::string(error.what()));
    }
  }
}

Writing::Writing(Session& its_session, const Job& job)
    : session(its_session), turn_(session.own_turn()) {
  if (session.readonly) throw InvalidArgument("the store was opened read-only");
  if (turn_) {
    require_alive(database());
    database().run("SAVEPOINT call");
  } else {
    turn_ =
        std::make_shared<Session::Turn>(Session::Turn{session.lease(), std::this_thread::get_id()});
    std::optional<WriterTurn>& turn = turn_->connection->turn;
    if (!turn) turn.emplace(session.folder);
    turn->take(job);
    database().run("BEGIN IMMEDIATE");
    turn_->draft.head = read_head(database());
    turn_->draft.catalog = session.catalog_at(database(), head());
  }
  before_ = turn_->draft;
  depth_ = ++turn_->depth;
  const MutexLock guard(session.mutex_);
  session.turn_ = turn_;
}

Head& Writing::change() {
  ++turn_->draft.head.version;
  return turn_->draft.head;
}

void Writing::replace(Catalog catalog) {
  catalog.write(database());
  change().catalog = catalog.stamp;
  turn_->draft.catalog = std::make_shared<const Catalog>(std::move(catalog));
}

void Writing::end_turn() noexcept {
  {
    const MutexLock guard(session.mutex_);
    session.turn_.reset();
  }
  turn_->connection.reset();
  turn_->depth = depth_ = 0;
}

void Writing::commit() {
  if (depth_ == 0 || depth_ != turn_->depth)
    throw InvalidArgument("a transaction commits once, and after those within it have ended");
  require_alive(database());
  if (depth_ > 1) {
    database().run("RELEASE call");
    turn_->depth = std::exchange(depth_, 0) - 1;
    return;
  }
  session.require_in_place();
  const Session::Draft draft = turn_->draft;
  const bool has_changed = !is_same(draft.head, before_.head);
  if (has_changed) write_head(database(), draft.head);
  // A commit that fails in its sync may yet be found after a crash, so its files must stay.
  turn_->draft.made.clear();
  database().run("COMMIT");
  if (has_changed) turn_->connection->turn->mark(draft.head);
  end_turn();
  for (const std::uint64_t segment : draft.dropped) session.folder.remove_segment(segment);
  if (draft.view) session.publish(draft.view);
  if (has_changed && session.on_commit) session.on_commit(before_.head, draft.head);
}

Writing::~Writing() {
  if (depth_ == 0 || depth_ > turn_->depth) return;
  const std::vector<std::uint64_t>& made = turn_->draft.made;
  for (std::size_t at = before_.made.size(); at < made.size(); ++at)
    session.folder.remove_segment(made[at]);
  if (depth_ == 1) {
    end_turn();
    return;
  }
  turn_->draft = std::move(before_);
  try {
    for (; turn_->depth >= depth_; --turn_->depth) {
      database().run("ROLLBACK TO call");
      database().run("RELEASE call");
    }
  } catch (...) {
    database().roll_back();
    turn_->depth = depth_ - 1;
  }
}

}  // namespace deltaemg::store
