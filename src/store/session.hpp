// What one handle holds of a store in one process. The only ways to the rows are a Reading and a
// Writing.
//
// Every change is one commit of the database, which is the whole truth: a segment's file is synced
// before the commit that names it, and deleted after the one that drops it. A Reading is a read
// transaction, with the View of its version. It brings the last View up to date from the tables,
// and starts again if a file has gone meanwhile. It takes no lock that a writer holds.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <thread>

#include "base/writer_queue.hpp"
#include "store/first_pages.hpp"
#include "store/keywords.hpp"
#include "store/view.hpp"
#include "store/writer_turn.hpp"

namespace deltaemg::store {

struct Connection {
  Connection(const Folder& folder, bool readonly);

  Database database;
  Words words;
  std::optional<WriterTurn> turn{};
};

class Session {
 public:
  Session(Folder its_folder, const Shares& its_shares, bool is_readonly);

  [[nodiscard]] bool in_transaction() const { return own_turn() != nullptr; }
  /// That of the latest call, which may be out of date.
  [[nodiscard]] std::shared_ptr<const View> last_view() const EXCLUDES(mutex_);
  /// For a child of `fork`, which would otherwise keep deleted files on the disk. Another thread of
  /// the parent may have held any mutex.
  void drop_view() noexcept NO_THREAD_SAFETY_ANALYSIS { view_.reset(); }
  /// Of all the segments that it has searched.
  [[nodiscard]] AuditInfo audit() const EXCLUDES(mutex_);

  const Folder folder;
  const Shares shares;
  const bool readonly;
  /// It gets the heads before and after each commit.
  std::function<void(const Head&, const Head&)> on_commit;
  PostingCache postings;
  FirstPages first_pages;
  WriterQueue builds;
  std::atomic<std::uint64_t> audited_queries = 0;

 private:
  friend class Reading;
  friend class Writing;

  struct GiveBack {
    void operator()(Connection* connection) const noexcept;
    Session* session;
  };
  using Lease = std::unique_ptr<Connection, GiveBack>;

  /// What a transaction has made of the store so far.
  struct Draft {
    Head head{};
    std::shared_ptr<const Catalog> catalog{};
    std::shared_ptr<const View> view{};    ///< Null, or of an earlier version.
    std::vector<std::uint64_t> made{};     ///< Segments to delete on a rollback,
    std::vector<std::uint64_t> dropped{};  ///< and on a commit.
  };

  struct Turn {
    Lease connection;  ///< Null once it has ended.
    std::thread::id owner;
    Draft draft{};
    std::size_t depth = 0;
  };

  /// An open file outlives its name, so a deleted store would go on taking writes, and lose them.
  void require_in_place() const;
  [[nodiscard]] Lease lease() EXCLUDES(mutex_);
  [[nodiscard]] std::shared_ptr<Turn> own_turn() const EXCLUDES(mutex_);
  [[nodiscard]] std::shared_ptr<const Catalog> catalog_at(Database& database, const Head& head)
      EXCLUDES(mutex_);
  /// Null where the transaction is older than the last view.
  [[nodiscard]] std::shared_ptr<const View> view_at(Database& database, const Head& head)
      EXCLUDES(mutex_, refreshing_);
  void publish(std::shared_ptr<const View> view) EXCLUDES(mutex_);

  const std::pair<std::uint64_t, std::uint64_t> identity_ = folder.identity();
  mutable Mutex mutex_;
  Mutex refreshing_;
  std::vector<std::unique_ptr<Connection>> idle_ GUARDED_BY(mutex_);
  std::shared_ptr<Turn> turn_ GUARDED_BY(mutex_);
  std::shared_ptr<const Catalog> catalog_ GUARDED_BY(mutex_);
  std::shared_ptr<const View> view_ GUARDED_BY(mutex_);
  std::uint64_t earlier_checks_ GUARDED_BY(mutex_) = 0;  ///< In segments that are gone.
};

/// The store at one moment: the latest, or that of this thread's transaction.
class Reading {
 public:
  enum class Needs : std::uint8_t { tables, view };

  explicit Reading(Session& its_session, Needs needs = Needs::view);

  [[nodiscard]] Database& database() const { return connection_->database; }
  [[nodiscard]] Words& words() const { return connection_->words; }
  [[nodiscard]] const Head& head() const { return head_; }
  [[nodiscard]] std::size_t size() const { return static_cast<std::size_t>(head_.size); }
  [[nodiscard]] const Catalog& catalog() const { return *catalog_; }
  [[nodiscard]] const View& view() const { return *view_; }
  [[nodiscard]] const Tail& tail() const { return view_->tail(database()); }
  [[nodiscard]] bool is_committed() const { return lease_ != nullptr; }

  Session& session;

 private:
  Session::Lease lease_;
  Connection* connection_ = nullptr;
  Head head_;
  std::shared_ptr<const Catalog> catalog_;
  std::shared_ptr<const View> view_;
};

/// A transaction, or a savepoint in this thread's. Without a commit, it changes nothing.
class Writing {
 public:
  Writing(Session& its_session, const Job& job);
  Writing(const Writing&) = delete;
  Writing& operator=(const Writing&) = delete;
  ~Writing();

  [[nodiscard]] Database& database() const { return turn_->connection->database; }
  [[nodiscard]] Words& words() const { return turn_->connection->words; }
  [[nodiscard]] const Head& head() const { return turn_->draft.head; }
  [[nodiscard]] const Catalog& catalog() const { return *turn_->draft.catalog; }

  /// The head of a new version, which the caller then brings in line with the tables.
  [[nodiscard]] Head& change();
  void replace(Catalog catalog);
  void note_made(std::uint64_t segment) { turn_->draft.made.push_back(segment); }
  void note_dropped(std::uint64_t segment) { turn_->draft.dropped.push_back(segment); }
  void commit();

  Session& session;

 private:
  void end_turn() noexcept;

  std::shared_ptr<Session::Turn> turn_;
  Session::Draft before_;
  std::size_t depth_ = 0;  ///< 0 once it has ended.
};

}  // namespace deltaemg::store
