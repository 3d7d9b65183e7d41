// One index file of a store. It never changes, and stays readable after a merge has deleted it.
#pragma once

#include <memory>

#include "index/shared_state.hpp"
#include "store/catalog.hpp"

namespace deltaemg::store {

class Segment {
 public:
  /// It opens the file, and reads little. Throws IoError, with ENOENT where it is missing.
  Segment(const Folder& folder, const SegmentEntry& entry, const Shape& shape);
  /// The same file, to be held within so many bytes.
  Segment(const Segment& other, std::size_t budget);

  [[nodiscard]] const WatchedFile& file() const { return *file_; }
  /// None where it is mapped.
  [[nodiscard]] std::optional<std::size_t> budget() const { return budget_; }
  [[nodiscard]] std::size_t least_budget() const;

  /// The first call of either loads it. It then knows all of the schema's columns.
  [[nodiscard]] const SharedState& index(const Catalog& catalog) const EXCLUDES(mutex_);
  [[nodiscard]] std::shared_ptr<const Records> records(const Catalog& catalog) const
      EXCLUDES(mutex_);
  /// A load of its own, in which whatever is read has been checked.
  [[nodiscard]] std::unique_ptr<State> checked(bool is_mapped, const Job& job) const;

  [[nodiscard]] AuditInfo audit() const EXCLUDES(mutex_);
  /// Writes what the audit has learnt beside the file, if there is any news and it may. Unless
  /// `is_last`, it waits until there is much.
  void keep_lessons(bool is_last) const noexcept EXCLUDES(mutex_);
  /// With the access of the draft that lies there.
  void copy_to(const Folder& folder, const Job& job) const;

 private:
  void prepare(const Catalog& catalog) const REQUIRES(mutex_);
  [[nodiscard]] std::unique_ptr<State> load(std::optional<std::size_t> budget, bool checks,
                                            const Job& job) const;

  Folder folder_;
  SegmentEntry entry_;
  Shape shape_;
  std::shared_ptr<const WatchedFile> file_;
  std::optional<std::size_t> budget_;

  mutable Mutex mutex_;
  mutable std::unique_ptr<SharedState> index_ GUARDED_BY(mutex_);
  mutable std::shared_ptr<const Records> records_ GUARDED_BY(mutex_);
  mutable std::uint64_t catalog_ GUARDED_BY(mutex_) = 0;
  mutable std::string lessons_ GUARDED_BY(mutex_);
  mutable std::uint64_t checks_kept_ GUARDED_BY(mutex_) = 0;
};

}  // namespace deltaemg::store
