#include "jobs/copies.hpp"

#include <algorithm>
#include <numeric>

#include "index/change/copy_finder.hpp"

namespace deltaemg::jobs {
namespace {

/// For each row, the first that equals it. Sorting takes a third of a CopyFinder's memory.
std::vector<std::uint32_t> first_equals(const RowSource& rows, const Job& job) {
  std::vector<std::uint64_t> keys = hash_rows(rows, job);
  for (std::size_t row = 0; row < keys.size(); ++row) keys[row] = keys[row] << 32 | row;
  std::ranges::sort(keys);
  std::vector<std::uint32_t> firsts(rows.rows);
  std::vector<std::uint32_t> distinct;  // Among the rows with one hash.
  std::vector<float> mine(rows.dim);
  std::vector<float> theirs(rows.dim);
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (i % 4096 == 0) job.count();
    const auto row = static_cast<std::uint32_t>(keys[i]);
    if (i == 0 || keys[i] >> 32 != keys[i - 1] >> 32) distinct.clear();
    if (!distinct.empty()) rows.read(row, mine.data());
    const auto equal = std::ranges::find_if(distinct, [&](std::uint32_t other) {
      rows.read(other, theirs.data());
      return mine == theirs;
    });
    firsts[row] = equal != distinct.end() ? *equal : distinct.emplace_back(row);
  }
  return firsts;
}

}  // namespace

Copies::Copies(const RowSource& rows, const Job& job) : nodes_(rows) {
  job.begin(stage::kChecking, rows.rows);
  std::vector<Node> nodes = first_equals(rows, job);
  Node count = 0;
  for (std::size_t row = 0; row < rows.rows; ++row)
    nodes[row] = nodes[row] == row ? count++ : nodes[nodes[row]];
  if (count == rows.rows) return;

  node_of_ = std::move(nodes);
  starts_.resize(count + 1);
  for (const Node node : node_of_) ++starts_[node];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  grouped_.resize(rows.rows);
  for (auto row = static_cast<std::uint32_t>(rows.rows); row-- > 0;)
    grouped_[--starts_[node_of_[row]]] = row;
  first_rows_.resize(count);
  for (Node node = 0; node < count; ++node) first_rows_[node] = row(node);
  nodes_ = rows.select(first_rows_);
}

}  // namespace deltaemg::jobs
