// Finds the node that already holds a vector.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/flat_map.hpp"
#include "base/job.hpp"
#include "vectors/node.hpp"
#include "vectors/survey.hpp"

namespace deltaemg {

/// A hash of each row; rows that compare equal get equal hashes.
std::vector<std::uint64_t> hash_rows(const RowSource& rows, const Job& job);

class CopyFinder {
 public:
  void reserve(std::size_t count) { nodes_.reserve(count); }

  /// Returns a known node with that hash for which `is_equal` holds, or else remembers and returns
  /// the node that `make` gives.
  template <class IsEqual, class Make>
  Node find_or_add(std::uint64_t hash, IsEqual is_equal, Make make) {
    // Different vectors with one hash take the hashes after it.
    for (; const auto known = nodes_.find(hash); ++hash) {
      if (is_equal(*known)) return *known;
    }
    const Node node = make();
    nodes_.assign(hash, node);
    return node;
  }

  void forget(std::uint64_t hash, Node node) {
    for (; const auto known = nodes_.find(hash); ++hash) {
      if (*known == node) return nodes_.erase(hash);
    }
  }

 private:
  FlatMap nodes_;
};

}  // namespace deltaemg
