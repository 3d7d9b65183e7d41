// From rows to an index's contents: check, merge copies, store, link, calibrate.
#pragma once

#include <span>

#include "accuracy/calibrate.hpp"
#include "index/state.hpp"

namespace deltaemg {

enum class Construction : std::uint8_t { practical, exact };

struct BuildTask {
  Settings settings;
  Metric metric;
  Construction construction = Construction::practical;
  std::span<const float> user_queries{};
  std::span<const Id> hard_ids{};  ///< As in NewRows.
  /// Where it builds if the job's memory is too little.
  Spill spill{};
};

Contents build_contents(const BuildTask& task, const RowSource& rows, std::span<const Id> ids,
                        const Job& job);

/// A new build of what the index holds, less the sorted `dropped`, and with `rows` under `new_ids`.
Contents rebuild(const State& state, std::span<const NodeId> dropped, const RowSource& rows,
                 std::span<const Id> new_ids, const Job& job);

/// The vectors of those nodes, as rows. Both arguments must outlive the result.
RowSource rows_of(const Graph& graph, const std::vector<Node>& nodes);

/// Checks a user's queries, and copies as many as the index keeps.
Buffer<float> sample_of(const VectorsView& queries, std::size_t dim, Metric metric,
                        std::uint64_t seed, const Job& job);

}  // namespace deltaemg
