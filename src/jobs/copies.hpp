// A table's equal rows. A job works on one node for each distinct vector, so that copies cost
// nothing. Nodes are numbered in the order of their first rows.
#pragma once

#include <span>
#include <vector>

#include "vectors/node.hpp"
#include "vectors/survey.hpp"

namespace deltaemg::jobs {

class Copies {
 public:
  /// Every row counts as distinct.
  explicit Copies(RowSource rows) : nodes_(std::move(rows)) {}
  Copies(const RowSource& rows, const Job& job);
  Copies(const Copies&) = delete;
  Copies& operator=(const Copies&) = delete;

  [[nodiscard]] const RowSource& nodes() const { return nodes_; }
  [[nodiscard]] Node node_of(std::size_t row) const {
    return node_of_.empty() ? static_cast<Node>(row) : node_of_[row];
  }
  /// How many rows the node has, and those in ascending order.
  [[nodiscard]] std::size_t count(std::size_t node) const {
    return starts_.empty() ? 1 : starts_[node + 1] - starts_[node];
  }
  [[nodiscard]] std::uint32_t row(std::size_t node, std::size_t i = 0) const {
    return starts_.empty() ? static_cast<std::uint32_t>(node) : grouped_[starts_[node] + i];
  }

 private:
  RowSource nodes_;
  // These are empty where no row has a copy.
  std::vector<Node> node_of_;
  std::vector<std::uint32_t> first_rows_;
  std::vector<std::uint32_t> starts_;
  std::vector<std::uint32_t> grouped_;
};

}  // namespace deltaemg::jobs
