// Index's calls on files.
#include <chrono>
#include <cstring>
#include <thread>
#include <utility>

#include "base/file.hpp"
#include "index/change/batches.hpp"
#include "index/change/upkeep.hpp"
#include "index/file/reader.hpp"
#include "index/file/writer.hpp"
#include "index/impl.hpp"
#include "index/options.hpp"

namespace deltaemg {
namespace {

namespace fs = std::filesystem;

std::unique_ptr<State> read_file(const std::shared_ptr<const WatchedFile>& file,
                                 std::optional<std::size_t> memory, const RunOptions& run) {
  Reporter reporter(run.progress);
  const Job job(run.threads, &reporter);
  std::unique_ptr<State> state = read_state(file, memory, job);
  job.finish();
  return state;
}

/// Calls `action(file)` under the file's lock. Polling, unlike blocking, lets the caller cancel.
template <class Action>
void with_lock(const fs::path& path, Reporter& waiting, Action action) {
  for (;; std::this_thread::sleep_for(std::chrono::milliseconds(10))) {
    const InputFile file(path);
    if (file.try_lock()) return action(file);
    waiting.begin(stage::kWaitingForFile, 0);
  }
}

/// False where there is no such file, or its file system has no locks.
bool is_lockable(const fs::path& path) try {
  std::error_code unknown;
  if (!fs::is_regular_file(path, unknown)) return false;
  static_cast<void>(InputFile(path).try_lock());
  return true;
} catch (const IoError&) {
  return false;
}

/// Marks a thread that holds a file's lock, and so must not wait for one in `save`.
class Updating {
 public:
  explicit Updating(const fs::path& path) : path_(path), outer_(std::exchange(innermost, this)) {}
  Updating(const Updating&) = delete;
  Updating& operator=(const Updating&) = delete;
  ~Updating() { innermost = outer_; }

  static bool any() { return innermost != nullptr; }
  static bool holds(const fs::path& path) {
    std::error_code unknown;
    const Updating* update = innermost;
    while (update != nullptr && !fs::equivalent(update->path_, path, unknown)) {
      update = update->outer_;
    }
    return update != nullptr;
  }

 private:
  static inline thread_local const Updating* innermost = nullptr;

  const fs::path& path_;
  const Updating* outer_;
};

void commit_in_turn(const fs::path& path, Reporter& waiting, const std::function<void()>& commit) {
  if (Updating::any() || !is_lockable(path)) return commit();
  // An update under way would otherwise put the old index back.
  with_lock(path, waiting, [&](const InputFile& /*old*/) { commit(); });
}

/// In the writers' turn, and without what was removed.
void write_erased(Writer& writer, const std::function<void(std::string_view)>& write,
                  const Job& job) {
  erase_removed(writer, job);
  write_state(writer.state(), write, job);
}

}  // namespace

void Index::save(const fs::path& path, const RunOptions& run, const SaveOptions& options) const {
  check_threads(run.threads);
  Reporter reporter(run.progress);
  AtomicWriter file(path);
  Fingerprint written;
  {
    const Job job(run.threads, &reporter);
    Writer writer(impl_->shared, job);
    const auto write = [&](std::string_view bytes) {
      file.write(bytes);
      written.append(bytes);
    };
    write_erased(writer, write, job);
  }
  commit_in_turn(path, reporter,
                 [&] { impl_->origins.commit(file, path, written, options.overwrite); });
}

void Index::build_file(const Batches& batches, const fs::path& path, const BuildOptions& options,
                       std::optional<std::size_t> memory) {
  validate(options);
  Reporter reporter(options.progress);
  const Job job(options.threads, &reporter);
  AtomicWriter file(path);  // A path that cannot be written is refused before the work.
  write_state(
      *build_from_batches(batches, options, {memory.value_or(kUnlimited), folder_of(path)}, job),
      [&](std::string_view bytes) { file.write(bytes); }, job);
  commit_in_turn(path, reporter, [&] { file.commit(); });
}

Index Index::load(const fs::path& path, const LoadOptions& options) {
  check_threads(options.threads);
  if (options.mmap && options.memory)
    throw InvalidArgument(
        "give mmap or memory, not both: no budget can bound a mapped file's pages");
  const auto file = std::make_shared<const WatchedFile>(path);
  Index index(std::make_unique<Impl>(
      options.mmap ? map_state(file)
                   : read_file(file, options.memory, {options.threads, options.progress})));
  index.impl_->origins.note_load(*file);
  return index;
}

void Index::verify(const fs::path& path, const RunOptions& run) {
  check_threads(run.threads);
  Reporter reporter(run.progress);
  const Job job(run.threads, &reporter);
  map_state(std::make_shared<const WatchedFile>(path))->verify_mapping(job);
  job.finish();
}

void Index::update(const fs::path& path, const std::function<void(Index&)>& change,
                   const RunOptions& run, std::optional<std::size_t> memory) {
  check_threads(run.threads);
  if (Updating::holds(path)) {
    throw InvalidArgument("an update of " + path.string() + " cannot run inside another one");
  }
  Reporter waiting(run.progress);
  with_lock(path, waiting, [&](const InputFile& /*locked*/) {
    const Updating updating(path);
    Index index = load(path, {.threads = run.threads, .progress = run.progress, .memory = memory});
    change(index);
    index.save(path, run);
  });
}

std::string Index::serialize(const RunOptions& run) const {
  check_threads(run.threads);
  Reporter reporter(run.progress);
  const Job job(run.threads, &reporter);
  std::string bytes;
  Writer writer(impl_->shared, job);
  bytes.reserve(writer.state().bytes() + (1 << 20));
  write_erased(
      writer, [&](std::string_view piece) { bytes += piece; }, job);
  return bytes;
}

Index Index::deserialize(std::string_view bytes) {
  const auto read = [&](std::uint64_t offset, void* out, std::size_t size) {
    std::memcpy(out, bytes.data() + offset, size);
  };
  return Index(std::make_unique<Impl>(
      read_state({"the serialized index", bytes.size(), read}, Job(std::nullopt))));
}

}  // namespace deltaemg
