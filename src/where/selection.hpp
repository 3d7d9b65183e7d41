// The nodes that a filter allows, at one revision of one index. It has one of three forms: a bit
// for each node, a list of a few nodes, or a test that is put only to the nodes that a search
// meets.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "base/bitmap.hpp"
#include "base/flat_map.hpp"
#include "base/lazy.hpp"
#include "rows/id_table.hpp"
#include "rows/records.hpp"
#include "where/matcher.hpp"

namespace deltaemg {

/// All that a filter reads of an index.
struct RowsView {
  const Records& records;
  const IdTable& ids;
  const FlatMap& nodes_by_id;
  const Bitmap& live;
  std::size_t nodes;
  std::uint64_t revision;
};

/// Only its `revision` may be read once the index has moved on from that.
class Selection {
 public:
  using Shared = std::shared_ptr<const Selection>;

  /// The ids of a Mask, in terms of nodes.
  struct Hidden {
    Pairs ids;
    Bitmap others;             ///< The live nodes, but for those whose only id is hidden.
    std::vector<Node> shared;  ///< Those that have several ids, of which some are hidden.
  };

  /// It lists the rows that pass or those that fail, whichever are fewer.
  static Shared of(Matcher test, const RowsView& rows);
  /// A test with an estimated count, where a look at all that pass would take long and at least
  /// `fewest` do. Otherwise as `of`.
  static Shared estimated(Matcher test, const RowsView& rows, std::size_t fewest);
  /// An earlier selection that has a bit for each node, with those nodes tested again.
  static Shared mended(const Selection& old, const Matcher& test, const RowsView& rows,
                       std::span<const Node> nodes);
  /// Of the same form as `whole`, which is null for all the rows.
  static Shared without(Shared whole, const Hidden& hidden, const RowsView& rows);

  explicit Selection(const RowsView& rows) : revision(rows.revision), rows_(rows) {}

  /// Of a live node: whether any of its ids passes.
  [[nodiscard]] bool contains(Node node) const;
  /// For the ids of a node that has several.
  [[nodiscard]] bool allows(Id id) const {
    if (test_) return test_->holds(id);
    if (hidden_) return !hidden_->find(id) && (!whole_ || whole_->allows(id));
    return copies_.find(id).has_value();
  }
  /// Null unless it has that form.
  [[nodiscard]] const Bitmap* bits() const { return bits_.capacity() > 0 ? &bits_ : nullptr; }
  /// Ascending. It must have that form.
  [[nodiscard]] std::span<const Node> listed() const { return listed_; }
  /// How many rows `worked_out` has yet to look at; 0 unless it is a test.
  [[nodiscard]] std::size_t unlisted() const { return unlisted_; }
  /// What a test comes to, in one of the other forms.
  [[nodiscard]] const Shared& worked_out() const;
  [[nodiscard]] bool is_worked_out() const { return exact_.peek() != nullptr; }
  /// Whether `mended` would serve for an index that has so many ids of copies.
  [[nodiscard]] bool can_be_mended(std::size_t copies) const;

  // These two are not for a test.
  [[nodiscard]] std::vector<Id> ids() const;  ///< Ascending.
  [[nodiscard]] std::size_t count_ids() const;

  [[nodiscard]] std::size_t bytes() const;

  const std::uint64_t revision;
  std::size_t count = 0;  ///< Of nodes.
  std::size_t tiles = 0;  ///< How many runs of kTileRows nodes may hold any.
  /// The queries that it has served, by which its users judge what is worth preparing.
  mutable std::atomic<std::size_t> uses = 0;

 private:
  void retest(Node node, const Matcher& test);
  void count_bits();
  template <class Visit>
  void for_each_id(Visit visit) const;

  RowsView rows_;
  Bitmap bits_;
  std::vector<Node> listed_;
  FlatMap copies_;  ///< The ids that pass, of nodes that have several.
  std::optional<Matcher> test_;
  std::size_t unlisted_ = 0;
  Lazy<Shared> exact_;
  Shared whole_;  ///< These two are what `without` was given.
  std::optional<Pairs> hidden_;
};

}  // namespace deltaemg
