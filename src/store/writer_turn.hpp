// The turn to write a store, among all threads and processes. A writer asks for `writer.lock` while
// it holds `queue.lock`, so that one who comes straight back cannot pass one who waits.
#pragma once

#include "store/catalog.hpp"

namespace deltaemg::store {

class WriterTurn {
 public:
  explicit WriterTurn(const Folder& folder);
  ~WriterTurn() { give_up(); }

  /// A thread that has it already, through another handle, is refused.
  void take(const Job& job);
  void give_up() noexcept;
  void mark(const Head& head) { CommitMark{head.epoch, head.version}.leave(writer_); }

 private:
  fs::path folder_;
  FileLock queue_;
  FileLock writer_;
  bool is_held_ = false;
};

/// Whether this thread has that store's turn, through any handle.
bool has_own_turn(const Folder& folder);
/// Throws InvalidArgument where it has, and so would wait for itself.
void refuse_own_turn(const Folder& folder);

}  // namespace deltaemg::store
