// What a long walk keeps of its estimates, against a plain list.
#include "graph/backlog.hpp"

#include <gtest/gtest.h>

#include <set>

#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

TEST(Backlog, TidyingLosesNoOpenCandidateWithinTheLimit) {
  const Matrix estimates = gaussian(1000, kBatch, 1).mapped(1, 10);
  const std::vector<Node> nodes = first_nodes(estimates.values.size());
  const auto is_open = [](Node node) { return node % 3 != 0; };
  Backlog backlog;
  backlog.clear();
  backlog.approach(1);
  float limit = 12;
  for (std::size_t batch = 0; batch < estimates.rows(); ++batch) {
    std::ranges::copy(estimates.row(batch), backlog.room());
    backlog.keep(&nodes[batch * kBatch]);
    backlog.tidy(kernels(), limit -= 0.003F, is_open);
  }
  std::set<Node> admitted;
  std::size_t closed = 0;
  while (backlog.horizon() < limit) {
    for (std::size_t i = backlog.widen(kernels(), limit); i-- > 0;) {
      const auto [square, node] = backlog.admitted(i);
      EXPECT_EQ(square, estimates.values[node]);
      closed += is_open(node) ? 0 : 1;
      if (is_open(node)) admitted.insert(node);
    }
  }
  std::set<Node> expected;
  for (const Node node : nodes) {
    if (is_open(node) && estimates.values[node] < limit) expected.insert(node);
  }
  EXPECT_TRUE(admitted == expected);
  EXPECT_LT(closed, expected.size() / 3);  // Untidied, they would be half as many.
}

}  // namespace
}  // namespace deltaemg::test
