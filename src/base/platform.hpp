// Hints and calls that only some systems have. Elsewhere each does nothing, or the next best thing.
#pragma once

#include <sys/stat.h>

#include <cstddef>
#include <cstdint>

namespace deltaemg {

inline constexpr std::size_t kHugePage = std::size_t{2} << 20;

/// A walk touches memory at random, and small pages would miss the TLB at every node.
void advise_huge_pages(void* start, std::size_t bytes);

/// The file is read at random, so reading ahead would only waste the disk's time.
void advise_random_reads(int descriptor);

/// Gives freed memory back to the system, which the C library may otherwise keep.
void release_free_memory();

/// `fsync`. On macOS that leaves the data in the drive's cache, so there it asks for more.
int sync_to_disk(int descriptor);

/// Whether the folder is known to lie on another machine's disk, as with NFS and SMB.
bool is_on_a_network(const char* folder);

/// When the file was last written. It wraps around for dates that are centuries away.
std::int64_t modified_nanoseconds(const struct stat& status);

}  // namespace deltaemg
