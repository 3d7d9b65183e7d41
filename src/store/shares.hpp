// How large the log and the segments may grow, and how a handle divides its memory.
#pragma once

#include <chrono>
#include <cstddef>
#include <optional>

#include "index/budget.hpp"
#include "store/catalog.hpp"

namespace deltaemg::store {

/// Tests lower these.
struct StoreLimits {
  /// Every search reads the whole log, so it becomes a segment at this size,
  std::size_t flush_bytes = std::size_t{3} << 20;
  std::size_t fewest_flushed = 512;
  std::size_t most_flushed = 4096;
  /// and at this one a writer sees to that itself.
  std::size_t log_bytes = std::size_t{64} << 20;
  std::size_t log_rows = 65'536;
  /// It bounds the time and the spare disk that one merge takes.
  std::size_t segment_rows = 4'000'000;
  /// With more segments than this, the merges have fallen behind, and a flush helps out.
  std::size_t crowd = 16;
  /// A burst of writes has ended after so long without one.
  std::chrono::milliseconds rest{2000};
};
inline StoreLimits store_limits;

struct Shares {
  /// Throws InvalidArgument where `memory` is too little for any store of that shape.
  Shares(const Shape& shape, std::optional<std::size_t> memory, bool readonly);

  [[nodiscard]] bool flush_is_due(const Head& head) const;
  /// Whether the log could not take so much more.
  [[nodiscard]] bool overfills_log(const Head& head, std::size_t rows, std::size_t bytes) const;
  /// Whether one merge can make a segment of so many rows.
  [[nodiscard]] bool can_merge(std::size_t rows, std::size_t attribute_bytes) const;
  [[nodiscard]] bool can_flush(std::size_t rows, std::size_t attribute_bytes) const;
  /// Of so many new rows, with so many bytes of attributes each, how many one flush can take beside
  /// the log's. That is some at least, if the log is empty.
  [[nodiscard]] std::size_t room_in_flush(const Head& head, std::size_t rows,
                                          std::size_t each) const;
  [[nodiscard]] Footprint to_build(std::size_t rows, std::size_t attribute_bytes) const;
  [[nodiscard]] std::size_t least_to_build(std::size_t rows, std::size_t attribute_bytes) const;

  Shape shape;
  std::optional<std::size_t> memory;
  std::size_t flush_rows;
  std::size_t log_bytes;
  std::size_t postings;
  std::size_t segments = 0;  ///< For all of them, under a budget.
  std::size_t flush;
  std::size_t merge;
  bool builds_take_turns = false;
};

}  // namespace deltaemg::store
