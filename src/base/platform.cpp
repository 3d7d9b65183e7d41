#include "base/platform.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif
#ifdef __linux__
#include <sys/vfs.h>
#else
#include <sys/mount.h>
#endif

#include <algorithm>
#include <array>

namespace deltaemg {

bool is_on_a_network(const char* folder) {
  struct statfs system {};
  if (::statfs(folder, &system) != 0) return false;
#ifdef __linux__
  // NFS, SMB, SMB2, CIFS, Ceph, AFS twice, Coda, Lustre and GPFS.
  constexpr std::array<std::uint32_t, 10> kMagic{0x6969,     0x517B,     0xFE534D42, 0xFF534D42,
                                                 0x00C36400, 0x5346414F, 0x6B414653, 0x73757245,
                                                 0x0BD00BD0, 0x47504653};
  return std::ranges::count(kMagic, static_cast<std::uint32_t>(system.f_type)) > 0;
#else
  return (system.f_flags & MNT_LOCAL) == 0;
#endif
}

void advise_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  ::madvise(start, bytes, MADV_HUGEPAGE);
#endif
}

void advise_random_reads([[maybe_unused]] int descriptor) {
#if defined(POSIX_FADV_RANDOM)
  ::posix_fadvise(descriptor, 0, 0, POSIX_FADV_RANDOM);
#elif defined(F_RDAHEAD)
  ::fcntl(descriptor, F_RDAHEAD, 0);
#endif
}

void release_free_memory() {
#ifdef __GLIBC__
  ::malloc_trim(0);
#endif
}

int sync_to_disk(int descriptor) {
#ifdef F_FULLFSYNC
  if (::fcntl(descriptor, F_FULLFSYNC) == 0) return 0;
#endif
  return ::fsync(descriptor);
}

std::int64_t modified_nanoseconds(const struct stat& status) {
#ifdef __APPLE__
  const timespec time = status.st_mtimespec;
#else
  const timespec time = status.st_mtim;
#endif
  return static_cast<std::int64_t>(static_cast<std::uint64_t>(time.tv_sec) * 1'000'000'000 +
                                   static_cast<std::uint64_t>(time.tv_nsec));
}

}  // namespace deltaemg
