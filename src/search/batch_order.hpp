// Orders a batch so that similar queries follow one another. Their walks then find one another's
// codes in the processor's cache, and one another's rows among those that were last read.
#pragma once

#include <cstddef>
#include <vector>

#include "deltaemg/vectors.hpp"

namespace deltaemg {

/// Whether so many queries, among so many nodes in a file, gain by an order that may take so many
/// bytes to find.
bool similar_order_pays(std::size_t nodes, std::size_t queries, std::size_t memory);

/// Reorders rows of `queries`. Where one may be refused they stay, so the error names the first.
void order_by_similarity(const VectorsView& queries, std::vector<std::size_t>& rows);

}  // namespace deltaemg
