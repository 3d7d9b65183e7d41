// The newest rows, which no segment holds yet: in the database, and as a process scans them.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "search/plan.hpp"
#include "search/ranker.hpp"
#include "store/catalog.hpp"
#include "vectors/vector_store.hpp"

namespace deltaemg::store {

/// Gives the rows the next ids, by which `attributes` has theirs.
void append_to_log(Database& database, Head& head, const VectorsView& vectors,
                   std::string attributes);
/// Deletes the rows below that id, at which an entry must end.
void cut_log(Database& database, Head& head, Id end);

/// A query whose distances come out as an index's do, to the bit.
EmbeddedVector embedded_query(const Space& space, const VectorsView& queries, std::size_t row);
Space plain_space(const Shape& shape);

/// A copy of the log at one moment. It shares its memory with those of other moments.
class Tail {
 public:
  /// `earlier` may be null. Where it has the log's first rows, only the others are read.
  Tail(Database& database, const Head& head, const Catalog& catalog, const Tail* earlier);

  [[nodiscard]] Id first() const { return first_; }
  [[nodiscard]] Id end() const { return first_ + static_cast<Id>(size_); }
  [[nodiscard]] const Records& records() const { return records_; }
  void read(Id id, float* out) const;

  /// The wanted ones among the rows that pass, nearest first.
  [[nodiscard]] std::vector<Hit> scan(EmbeddedVector& query, const Wanted& wanted,
                                      const std::function<bool(Id)>& passes) const;

 private:
  struct Block {
    VectorStore vectors;
    /// The rows that any tail has put there. Only one that has them all may add more.
    std::atomic<std::size_t> used = 0;
  };

  void append(const Space& space, const float* values);

  Id first_;
  std::size_t size_ = 0;
  std::size_t block_rows_;
  std::vector<std::shared_ptr<Block>> blocks_;
  Records records_;
};

}  // namespace deltaemg::store
