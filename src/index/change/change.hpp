// A change to an index's rows as one value, with its ids resolved. It can be checked by itself, so
// whatever keeps a log of changes need never write one that the index would refuse.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "index/state.hpp"
#include "vectors/survey.hpp"

namespace deltaemg {

/// What it points to must outlive it.
struct Change {
  // Each resolves a caller's arguments against that state, and throws where they are malformed.
  /// A row without an id takes that of its key, or else a new one.
  static Change adding(const State& state, const VectorsView& vectors, const Rows& rows);
  /// The attributes of stored rows, which go by their keys or else their ids.
  static Change setting(const State& state, const Rows& rows);
  /// Those of the ids that are there.
  static Change removing(const State& state, std::span<const Id> ids);

  /// Ascending. They go first, so a row that is also added keeps nothing of its former self.
  std::vector<Id> removed{};
  std::vector<Id> ids{};  ///< Of the rows that are added or changed. They are distinct.
  /// Without any, those rows are stored ones, and only the attributes in `rows` change.
  std::optional<VectorsView> vectors{};
  Rows rows{};
};

/// All that an index holds beside its graph, as a change leaves it.
class Names {
 public:
  /// Throws InvalidArgument where a key belongs to another id, or a value has the wrong type.
  Names(const State& state, const Change& change);
  /// It keeps the old ones, so that they are freed later.
  void put_into(State& state) noexcept;

 private:
  Records records_;
  std::optional<ColumnRoles> roles_;
  std::uint64_t next_id_;
};

struct CheckedChange {
  Survey incoming;
  Names names;
};

inline constexpr std::size_t kNewestRows = 64;
/// Rows that come a few at a time are too few for `check_rounding`, so they are held against so
/// many of the newest stored ones.
void check_rounding_beside(const RowSource& newest, const VectorsView& vectors);

/// Throws whatever `apply` would throw for bad input, and changes nothing.
CheckedChange check(const State& state, const Change& change, const Job& job);

}  // namespace deltaemg
