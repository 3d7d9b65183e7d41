// Orders a batch so that similar queries follow one another. Their walks then find one another's
// codes in the processor's cache, and one another's rows among those that were last read.
#pragma once

#include <cstddef>
#include <vector>

#include "deltaemg/vectors.hpp"
#include "graph/graph.hpp"

namespace deltaemg {

/// Whether walks for so many queries gain by an order that may take so many bytes to find.
bool similar_order_pays(const Graph& graph, std::size_t queries, std::size_t memory);

/// Reorders rows of `queries`. Where one may be refused they stay, so the error names the first.
void order_by_similarity(const VectorsView& queries, std::vector<std::size_t>& rows);

}  // namespace deltaemg
