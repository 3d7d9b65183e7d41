#include "search/batch_order.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <span>

#include "base/memory.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kSketchWidth = 64;
/// With fewer queries than one for so many nodes, even the most similar ones share few nodes.
constexpr std::size_t kMostNodesPerQuery = 128;
constexpr std::size_t kFewestOrdered = 256;
/// Uneven cuts would otherwise take quadratic time.
constexpr std::size_t kMostCuts = 24;

/// A query's coordinates, summed into a few. That keeps distances well enough for an order.
using Sketch = std::array<float, kSketchWidth>;

struct Item {
  const Sketch* sketch;
  std::size_t row;
  float along;
};

/// A random projection tree (Dasgupta and Freund), whose directions each join two of the queries.
void cut(std::span<Item> items, std::size_t cuts_left) {
  if (items.size() <= 2 || cuts_left == 0) return;
  Sketch direction;
  std::ranges::transform(*items.front().sketch, *items.back().sketch, direction.begin(),
                         std::minus());
  double total = 0;
  for (Item& item : items) {
    const float* sketch = item.sketch->data();
    total += item.along = kernels().rough_dot(sketch, direction.data(), kSketchWidth, sketch);
  }
  const double mean = total / static_cast<double>(items.size());
  const auto middle = std::partition(items.begin(), items.end(),
                                     [&](const Item& item) { return item.along < mean; });
  cut({items.begin(), middle}, cuts_left - 1);
  cut({middle, items.end()}, cuts_left - 1);
}

}  // namespace

bool similar_order_pays(std::size_t nodes, std::size_t queries, std::size_t memory) {
  return queries >= kFewestOrdered && queries * kMostNodesPerQuery >= nodes &&
         queries * (sizeof(Sketch) + sizeof(Item)) <= memory;
}

void order_by_similarity(const VectorsView& queries, std::vector<std::size_t>& rows) {
  std::vector<float> query(round_up(queries.dim, kSketchWidth));
  std::vector<Sketch> sketches(rows.size());
  std::vector<Item> items(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    queries.copy_row(rows[i], query.data());
    Sketch sum{};
    for (std::size_t at = 0; at < query.size(); at += kSketchWidth)
      std::ranges::transform(sum, std::span(query).subspan(at), sum.begin(), std::plus());
    if (!std::isnormal(kernels().dot(sum.data(), sum.data(), kSketchWidth))) return;
    sketches[i] = sum;
    items[i] = {&sketches[i], rows[i], 0};
  }
  cut(items, kMostCuts);
  std::ranges::transform(items, rows.begin(), &Item::row);
}

}  // namespace deltaemg
