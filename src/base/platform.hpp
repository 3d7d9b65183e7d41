// What only Linux offers, each with a fallback for other POSIX systems.
#pragma once

#include <cstddef>

namespace deltaemg {

inline constexpr std::size_t kHugePage = std::size_t{2} << 20;

/// A hint: a walk touches memory at random, and small pages would miss the TLB at every node.
void advise_huge_pages(void* start, std::size_t bytes);

/// The cores that this process may run on, within a container's quota.
std::size_t usable_cores();

}  // namespace deltaemg
