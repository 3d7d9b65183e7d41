// Cuts a set that is larger than memory into overlapping pieces, as DiskANN does. Each piece gets a
// graph of its own, and the rows that two pieces share join them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/job.hpp"
#include "vectors/vector_store.hpp"

namespace deltaemg {

struct Pieces {
  /// No piece has more than `most` members.
  static Pieces cut(const Space& space, const RowSource& rows, std::size_t most, std::uint64_t seed,
                    const Job& job);

  [[nodiscard]] std::size_t count() const { return divide_up(order.size(), home_size); }
  /// Positions in `order`, ascending: a run of its own, and its guests.
  [[nodiscard]] std::vector<Node> members(std::size_t piece) const;

  std::vector<Node> order;  ///< Every row, with the near ones close together.
  std::size_t home_size = 1;
  /// For each position, the other piece in which it is a guest, or kNoNode.
  std::vector<Node> guest_in;
};

}  // namespace deltaemg
