#include "store/writer_turn.hpp"

#include <map>
#include <thread>

#include "base/mutex.hpp"

namespace deltaemg::store {
namespace {

/// A thread, of one process.
using Holder = std::pair<std::thread::id, std::uint64_t>;

Holder this_holder() { return {std::this_thread::get_id(), fork_generation()}; }

struct Holders {
  Mutex mutex;
  std::map<std::string, Holder> of_folder GUARDED_BY(mutex);
};

Holders& all_holders() {
  static auto* const all = new Holders;  // A turn may end while the process exits.
  return *all;
}

template <class Use>
auto with_holders(Use use) {
  const ForkGuard unforked;
  Holders& all = all_holders();
  const MutexLock guard(all.mutex);
  return use(all.of_folder);
}

}  // namespace

bool has_own_turn(const Folder& folder) {
  return with_holders([&](auto& holders) {
    const auto found = holders.find(folder.path.native());
    return found != holders.end() && found->second == this_holder();
  });
}

void refuse_own_turn(const Folder& folder) {
  if (!has_own_turn(folder)) return;
  throw InvalidArgument("this thread has a transaction open on " + folder.path.string() +
                        ", which this call would wait for: end it first");
}

WriterTurn::WriterTurn(const Folder& folder)
    : folder_(folder.path), queue_(folder.queue_lock()), writer_(folder.writer_lock()) {}

void WriterTurn::take(const Job& job) try {
  refuse_own_turn({folder_});
  queue_.lock(job, stage::kWaitingForWriter);
  writer_.lock(job, stage::kWaitingForWriter);
  queue_.unlock();
  with_holders([&](auto& holders) { holders[folder_.native()] = this_holder(); });
  is_held_ = true;
} catch (...) {
  queue_.unlock();
  writer_.unlock();
  throw;
}

void WriterTurn::give_up() noexcept {
  if (!std::exchange(is_held_, false)) return;
  with_holders([&](auto& holders) { holders.erase(folder_.native()); });
  writer_.unlock();
}

}  // namespace deltaemg::store
