// Everything that an index holds, without its locks: see shared_state.hpp.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "accuracy/auditor.hpp"
#include "accuracy/calibration.hpp"
#include "base/flat_map.hpp"
#include "base/lazy.hpp"
#include "graph/graph.hpp"
#include "index/budget.hpp"
#include "index/change/remnants.hpp"
#include "rows/id_table.hpp"
#include "rows/records.hpp"
#include "search/corpus.hpp"
#include "search/gatherer.hpp"
#include "search/projection_cache.hpp"
#include "storage/watched_file.hpp"
#include "where/selections.hpp"

namespace deltaemg {

/// A count of changes that makes any calibration void.
inline constexpr std::size_t kEverything = std::size_t{1} << 40;

/// The part that depends on how the nodes are numbered. A rebuild replaces it whole.
struct Contents {
  /// The same contents with another graph and its ids.
  [[nodiscard]] Contents with(Graph other, IdTable its_ids) const;
  /// In memory of their own.
  [[nodiscard]] Contents copy() const;
  /// The nodes whose smallest id is one of those, in random order. It reads every id.
  [[nodiscard]] std::vector<Node> nodes_of(std::span<const Id> wanted) const;

  /// Scans then keep the promises, until upkeep calibrates again.
  void void_calibration() noexcept { changes = kEverything; }
  /// The calibration counted on the certificate's edges, so it goes too.
  void clear_certificate() noexcept;

  Graph graph;
  IdTable ids;
  Calibration calibration{};
  Clusters clusters{};               ///< The calibration counts on them, and is made with them.
  std::size_t fitted_nodes = 0;      ///< How many there were when the space and order were chosen.
  std::size_t calibrated_nodes = 0;  ///< How many there were at the last calibration,
  std::size_t changes = 0;           ///< and how many have come or gone since.
  SpaceRemnants remnants{};
};

/// Samples of the ids that `add` brought, by which rows of a harder sort are noticed.
struct NewRows {
  std::vector<Id> untried;  ///< Not yet tried as queries.
  std::vector<Id> hard;     ///< The last that fell short. Every calibration includes them.
};

struct State {
  explicit State(Contents initial);

  [[nodiscard]] std::size_t size() const {
    return contents.graph.live_count() + contents.ids.others.size();
  }
  [[nodiscard]] Corpus corpus(const Clusters* gathered = nullptr) const {
    return {contents.graph, contents.ids, gathered != nullptr ? *gathered : contents.clusters,
            projection.get()};
  }
  /// Empty where the index has changed too much since, which only happens until upkeep is done.
  [[nodiscard]] const Calibration& calibration() const;
  /// Where a change puts new large arrays, until the budget finds them room.
  [[nodiscard]] Spill spill() const { return budget ? Spill(budget->folder) : Spill(); }
  /// It is made on first use.
  [[nodiscard]] const FlatMap& nodes_by_id() const;
  /// These two throw NotFound.
  [[nodiscard]] Node node_of(Id id) const;
  [[nodiscard]] Id id_of(std::string_view key) const;
  [[nodiscard]] RowsView rows() const;
  [[nodiscard]] std::size_t bytes() const;

  /// Swaps the contents, so that the old ones can be freed once the lock is given up.
  void replace(Contents& other) noexcept;
  /// Filters match their ids to nodes again after this, or after `replace`, and gather their
  /// clusters anew.
  void note_change() noexcept;
  /// Swaps the records. The caller tells `selections` which nodes' rows have changed.
  void replace(Records& other) noexcept;

  Contents contents;
  Records records;
  ColumnRoles roles;
  Buffer<float> user_queries;  ///< Those of `calibrate`, one after another.
  std::uint64_t next_id = 0;   ///< Above every id that it has ever held.
  NewRows new_rows;
  /// While the index lies in a mapped file: checks all of that file.
  std::function<void(const Job&)> verify_mapping;
  std::weak_ptr<const WatchedFile> file;  ///< It lasts while any part is still read from there.
  /// Where some of it may stay in a file: the budget, and what that leaves a search.
  std::optional<Budget> budget;
  Residence residence;
  bool nodes_unchecked =
      false;                   ///< A load under a budget leaves `check_nodes` to the first change.
  std::uint64_t revision = 0;  ///< Unique in the process.

  // Searches fill these in, so each has a lock of its own.
  Lazy<FlatMap> lookup;
  ProjectionCache projection;
  mutable Auditor auditor;
  Selections selections;
  Gatherer gatherer;
};

}  // namespace deltaemg
