// Store: the life of a handle, and each call's way to its job.
#include "deltaemg/store.hpp"

#include "index/change/build.hpp"
#include "index/options.hpp"
#include "index/roles.hpp"
#include "store/backup.hpp"
#include "store/changes.hpp"
#include "store/opening.hpp"
#include "store/rows.hpp"
#include "store/search.hpp"
#include "store/upkeep.hpp"
#include "store/verify.hpp"

namespace deltaemg {

using store::Reading;

/// What a handle has in one process.
struct OpenStore {
  OpenStore(const store::Folder& folder, const store::Shape& shape, const StoreOptions& options)
      : session(folder, store::Shares(shape, options.memory, options.readonly), options.readonly),
        upkeep(session, options.threads) {
    session.on_commit = [this](const auto& before, const auto& after) {
      upkeep.note_commit(before, after);
    };
    static_cast<void>(Reading(session));
    if (!options.readonly) upkeep.resume();
  }

  [[nodiscard]] bool is_inherited() const { return generation != store::fork_generation(); }

  const std::uint64_t generation = store::fork_generation();
  store::Session session;
  store::Upkeep upkeep;
};

namespace {

/// A child of `fork` has neither the threads nor the connections of its parent's, so it never
/// destroys that.
void destroy_unless_inherited(OpenStore* open) {
  if (!open->is_inherited()) delete open;
}

template <class Work>
auto with_job(const RunOptions& run, Work work) {
  check_threads(run.threads);
  Reporter reporter(run.progress);
  return work(Job(run.threads, &reporter));
}

}  // namespace

struct Store::Impl {
  Impl(store::Folder its_folder, const StoreOptions& given)
      : folder(std::move(its_folder)),
        shape(store::open_folder(folder, given)),
        options{.memory = given.memory, .readonly = given.readonly, .threads = given.threads} {
    static_cast<void>(get());
  }
  Impl(const Impl&) = delete;
  Impl& operator=(const Impl&) = delete;
  ~Impl() { close(false, {}); }

  /// A call keeps the result, so that it may end after a `close`.
  std::shared_ptr<OpenStore> get() {
    for (std::shared_ptr<OpenStore> made;;) {
      std::shared_ptr<OpenStore> inherited;
      {
        const store::ForkGuard unforked;
        const MutexLock guard(mutex);
        if (is_closed) throw InvalidArgument("the store is closed");
        if (open && open->is_inherited()) std::swap(inherited, open);
        if (!open) std::swap(open, made);
        if (open) return open;
      }
      if (inherited) inherited->session.drop_view();
      made = {new OpenStore(folder, shape, options), destroy_unless_inherited};
    }
  }

  void close(bool wait, const RunOptions& run) {
    std::shared_ptr<OpenStore> last;
    {
      const store::ForkGuard unforked;
      const MutexLock guard(mutex);
      is_closed = true;
      std::swap(last, open);
    }
    if (!last) return;
    if (last->is_inherited()) return last->session.drop_view();
    for (const store::Part& part : last->session.last_view()->parts)
      part.segment->keep_lessons(true);
    if (wait && !store::has_own_turn(folder))
      with_job(run, [&](const Job& job) { last->upkeep.finish(job); });
    last->upkeep.stop();
  }

  void compact(std::optional<std::span<const float>> queries, const Job& job) {
    const auto store = get();
    if (options.readonly) throw InvalidArgument("the store was opened read-only");
    store::refuse_own_turn(folder);
    if (queries) {
      store::Writing writing(store->session, job);
      store::write_queries(writing.database(), *queries);
      static_cast<void>(writing.change());
      writing.commit();
    }
    store->upkeep.compact(queries.has_value(), job);
  }

  const store::Folder folder;
  const store::Shape shape;
  const StoreOptions options;
  Mutex mutex;
  std::shared_ptr<OpenStore> open GUARDED_BY(mutex);
  bool is_closed GUARDED_BY(mutex) = false;
};

struct Store::Transaction::Impl {
  std::weak_ptr<Store::Impl> handle;
  std::shared_ptr<OpenStore> store;
  std::unique_ptr<store::Writing> writing;
};

Store::Transaction::Transaction(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Store::Transaction::Transaction(Transaction&&) noexcept = default;

Store::Transaction::~Transaction() {
  if (impl_ && impl_->store->is_inherited()) static_cast<void>(impl_->writing.release());
}

void Store::Transaction::commit() {
  if (!impl_) throw InvalidArgument("the transaction has ended");
  if (impl_->store->is_inherited())
    throw InvalidArgument("a transaction cannot be committed in a child of fork");
  const std::unique_ptr<Impl> ending = std::move(impl_);
  const std::shared_ptr<Store::Impl> handle = ending->handle.lock();
  if (!handle) throw InvalidArgument("the store is closed");
  static_cast<void>(handle->get());
  ending->writing->commit();
}

Store::Store(std::shared_ptr<Impl> impl) : impl_(std::move(impl)) {}
Store::Store(Store&&) noexcept = default;
Store& Store::operator=(Store&&) noexcept = default;
Store::~Store() = default;

Store Store::open(const std::filesystem::path& folder, const StoreOptions& options) {
  return Store(std::make_shared<Impl>(store::Folder::at(folder), options));
}

bool Store::exists(const std::filesystem::path& folder) {
  return store::holds_a_store(store::Folder::at(folder));
}

void Store::close(bool wait, const RunOptions& run) { impl_->close(wait, run); }

Store::Transaction Store::transaction(const RunOptions& run) {
  auto impl = std::make_unique<Transaction::Impl>(Transaction::Impl{impl_, impl_->get(), nullptr});
  impl->writing = with_job(run, [&](const Job& job) {
    store::await_room_in_log(impl->store->session, impl->store->session.shares.flush_rows, job);
    return std::make_unique<store::Writing>(impl->store->session, job);
  });
  return Transaction(std::move(impl));
}

std::vector<std::string> Store::add(VectorsView vectors, StoreRows rows, const RunOptions& run) {
  return with_job(run, [&](const Job& job) {
    return store::add_rows(impl_->get()->session, vectors, rows, job);
  });
}

std::size_t Store::remove_keys(std::span<const std::string> keys, const RunOptions& run) {
  return with_job(
      run, [&](const Job& job) { return store::remove_keys(impl_->get()->session, keys, job); });
}

std::size_t Store::remove_where(const Condition& where, const RunOptions& run) {
  return with_job(
      run, [&](const Job& job) { return store::remove_where(impl_->get()->session, where, job); });
}

void Store::set_attributes(std::span<const std::string> keys, std::span<const Column> columns,
                           const RunOptions& run) {
  with_job(run, [&](const Job& job) {
    store::set_attributes(impl_->get()->session, keys, columns, job);
  });
}

Hits Store::search(std::optional<VectorsView> queries, const SearchOptions& options,
                   const StoreSearch& more) const {
  return store::search(impl_->get()->session, queries, options, more);
}

Hits Store::within(VectorsView queries, double radius, const SearchOptions& options,
                   const StoreSearch& more) const {
  return store::within(impl_->get()->session, queries, radius, options, more);
}

Table Store::rows(const ListOptions& options) const {
  return store::list_rows(Reading(impl_->get()->session), options);
}

std::vector<float> Store::get(std::span<const std::string> keys) const {
  const auto store = impl_->get();
  const Reading reading(store->session);
  return store::RowReader(reading).vectors(store::ids_of(reading.database(), keys));
}

std::size_t Store::count(const Condition& where) const {
  const auto store = impl_->get();
  if (!where) return Reading(store->session, Reading::Needs::tables).size();
  const Reading reading(store->session);
  store::RowReader reader(reading);
  return store::RowFilter(reader, where, nullptr).count();
}

bool Store::contains_key(std::string_view key) const {
  return store::NamedRow::find(Reading(impl_->get()->session, Reading::Needs::tables).database(),
                               key)
      .has_value();
}

void Store::calibrate(std::optional<VectorsView> queries, const RunOptions& run) {
  with_job(run, [&](const Job& job) {
    const Buffer<float> sample =
        queries ? sample_of(*queries, dim(), metric(), impl_->shape.seed, job) : Buffer<float>();
    impl_->compact(sample.span(), job);
  });
}

AuditInfo Store::audit() const {
  const auto store = impl_->get();
  const Reading reading(store->session);
  for (const store::Part& part : reading.view().parts)
    static_cast<void>(part.segment->index(reading.catalog()));
  return store->session.audit();
}

void Store::compact(const RunOptions& run) {
  with_job(run, [&](const Job& job) { impl_->compact(std::nullopt, job); });
}

std::string Store::backup(const std::filesystem::path& folder, const BackupOptions& options,
                          const RunOptions& run) const {
  return with_job(run, [&](const Job& job) {
    return store::back_up(impl_->get()->session, store::Folder::at(folder), options, job);
  });
}

void Store::verify(const RunOptions& run) const {
  static_cast<void>(impl_->get());
  with_job(run, [&](const Job& job) {
    store::verify_store(impl_->folder, impl_->shape, job);
    job.finish();
  });
}

std::size_t Store::dim() const noexcept { return impl_->shape.dim; }
Metric Store::metric() const noexcept { return impl_->shape.metric(); }
Kind Store::kind() const noexcept { return impl_->shape.kind(); }

std::vector<AttributeInfo> Store::columns() const {
  return Reading(impl_->get()->session, Reading::Needs::tables).catalog().schema.columns();
}

ColumnRoles Store::roles() const {
  const auto store = impl_->get();
  const Reading reading(store->session, Reading::Needs::tables);
  return roles_for_reading(reading.catalog().roles, reading.catalog().schema.sample());
}

StoreInfo Store::info() const {
  const auto store = impl_->get();
  const Reading reading(store->session);
  const store::Head& head = reading.head();
  std::vector<std::size_t> segments;
  for (const store::Part& part : reading.view().parts) segments.push_back(part.entry.rows);
  return {.size = reading.size(),
          .dim = dim(),
          .metric = metric(),
          .kind = kind(),
          .attributes = reading.catalog().schema.columns(),
          .texts = static_cast<std::size_t>(head.texts),
          .segments = std::move(segments),
          .unindexed = head.logged() - reading.view().log_mask->size(),
          .removed = static_cast<std::size_t>(head.removals - head.erased),
          .upkeep_due = store::upkeep_is_due(reading.view(), store->session.shares),
          .upkeep_error = store->upkeep.error(),
          .user_queries = store::keeps_queries(reading.database()),
          .revision = head.revision_name(),
          .disk_bytes = impl_->folder.bytes(),
          .memory = impl_->options.memory,
          .readonly = impl_->options.readonly,
          .format_version = store::kStoreVersion};
}

}  // namespace deltaemg
