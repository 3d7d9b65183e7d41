// Makes one segment from a run of older ones, the log and new rows, without the removed rows. The
// work needs no turn. Only putting its result in place does.
#pragma once

#include "store/merge_policy.hpp"
#include "store/session.hpp"

namespace deltaemg::store {

class Rebuild {
 public:
  /// Rows that follow the log's. What it points to must outlive the rebuild.
  struct NewRows {
    VectorsView vectors;
    const Records* attributes = nullptr;  ///< They may hold other rows too.
    std::size_t attribute_bytes = 0;
  };

  explicit Rebuild(const Reading& reading);

  /// Takes those segments, newest first, up to one that another rebuild has. Returns whether it got
  /// them all.
  bool claim(const Reading& reading, Run run);
  /// Takes the newest segments too, where the merges have fallen behind.
  void take_log(const Reading& reading, const NewRows& rows);

  [[nodiscard]] std::size_t rows() const;
  /// Writes the file, and syncs it.
  void build(std::size_t memory, const Job& job);
  /// It changes nothing, and returns false, where another rebuild has replaced any of its sources.
  bool install(Writing& writing);

  Rebuild(const Rebuild&) = delete;
  Rebuild& operator=(const Rebuild&) = delete;
  ~Rebuild();

 private:
  [[nodiscard]] Id first() const;
  [[nodiscard]] Id end() const;

  Session& session_;
  Head head_;
  std::shared_ptr<const Catalog> catalog_;
  std::vector<float> queries_;
  std::vector<Part> parts_;
  std::vector<std::unique_ptr<FileLock>> claims_;
  std::optional<Tail> tail_;
  std::shared_ptr<const Mask> log_mask_;
  NewRows new_;
  std::optional<SegmentEntry> built_;  ///< Until it is installed. None where no row is left.
};

}  // namespace deltaemg::store
